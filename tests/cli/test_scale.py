"""Work on other processes and on a Dask cluster, which listens on loopback alone."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import bndra
from bndra import batch
from bndra.studies import whatif
from bndra.support import workers

MODEL = "bndra: 1\nname: {name}\nevents: {{pump: {{rate: {rate}}}}}\ntop: pump\n"
PLANS = {f"every_{period}": [{"renew": ["pump"], "every": period}] for period in (30, 40, 50)}


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "site"
    (folder / "unit").mkdir(parents=True)
    for number, name in enumerate(["a", "b", "unit/c"], 1):
        (folder / f"{name}.yaml").write_text(MODEL.format(name=name, rate=number / 100))
    (folder / "bad.yaml").write_text(MODEL.format(name="bad", rate=-1))
    (folder / "notes.txt").write_text("not a model")
    return folder


def dying_once(mark, network):
    """Kill the worker that first meets the model `b`."""
    if network.name == "b" and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return network.query(times=10)


def dying_always(network):
    return os._exit(1) if network.name == "b" else network.query(times=10)


def check_site(rows):
    failed = {Path(x["model"]).stem: x["probability"] for x in rows if x.get("state") == "failed"}
    assert failed == pytest.approx({name: -math.expm1(-number / 10) for number, name in enumerate("abc", 1)})
    (error,) = [x["error"] for x in rows if "error" in x]
    assert "bad.yaml:3: events.pump.rate: -1 is out of range" in error


def numbers(executor):
    """Draws that are spread, plans that are spread, and one plan that spreads its draws."""
    network = bndra.build(bndra.Model(events={"pump": {"rate": "gamma(2, 500)"}}, top="pump"))
    options = {"draws": 600, "seed": 7, "executor": executor}
    return [
        network.query(times=[50, 100], **options).rows(),
        whatif(network, 100, PLANS, **options).rows(),
        whatif(network, 100, **options).rows(),
    ]


def test_any_executor_gives_the_same_numbers():
    with ThreadPoolExecutor(3) as threads:
        assert numbers(threads) == numbers(None)


def test_local_workers_give_the_same_numbers_and_outlive_a_death(site, tmp_path):
    with bndra.Workers(2) as pool:
        check_site(batch(site, partial(dying_once, tmp_path / "died"), executor=pool).rows())
        assert numbers(pool) == numbers(None)
    assert (tmp_path / "died").exists()


def test_a_model_that_kills_every_worker_is_reported_and_the_rest_go_on(site, monkeypatch):
    monkeypatch.setattr(workers, "_ATTEMPTS", 1)
    with bndra.Workers(1) as pool:
        result = batch([site / "b.yaml", site / "a.yaml"], dying_always, executor=pool)
    assert result.models == (str(site / "a.yaml"),)
    assert "died on the same task" in result.errors[str(site / "b.yaml")]


def test_a_dask_cluster_gives_the_same_numbers_and_outlives_a_death(site, tmp_path, run):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        with workers.connect(scheduler=cluster.scheduler_address) as executor:
            check_site(batch(site, partial(dying_once, tmp_path / "died"), executor=executor).rows())
            assert numbers(executor) == numbers(None)
        outcome = run(
            "batch", "query", site, "-t", 10, "--scheduler", cluster.scheduler_address, "--format", "json"
        )
    assert (tmp_path / "died").exists()
    check_site(json.loads(outcome.out)["results"])


def test_a_scheduler_that_does_not_answer_is_bad_input(run, site, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        outcome = run("query", site / "a.yaml", "-t", 1, "--scheduler", f"127.0.0.1:{ours.getsockname()[1]}")
    assert (outcome.status, outcome.out) == (2, "")
    assert "cannot reach a Dask scheduler" in outcome.err


def test_the_command_reports_a_bad_model_and_writes_the_rest(run, site, tmp_path, monkeypatch):
    monkeypatch.delenv("BNDRA_PROGRESS")
    outcome = run("batch", "query", site, "-t", 10, "-o", tmp_path / "all.json")
    assert (outcome.status, outcome.out) == (2, "")
    assert "4/4" in outcome.err
    assert "bad.yaml:3" in outcome.err
    check_site(json.loads((tmp_path / "all.json").read_text())["results"])
    assert "under a model's name" in run("batch", "query", site, "-t", 10, "-o", site / "a.yaml").err
    (tmp_path / "empty").mkdir()
    assert "holds no model files" in run("batch", "sil", tmp_path / "empty").err
    assert "--horizon does not go with query" in run("batch", "query", site, "--horizon", 1).err
    assert "not a number of jobs" in run("batch", "query", site, "--jobs", -1).err


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_an_interrupt_ends_the_workers_and_leaves_the_old_file(site, tmp_path, sent, status):
    os.mkfifo(site / "slow.yaml")  # a worker waits on it for as long as we hold it open
    results = tmp_path / "results"
    results.mkdir()
    (results / "all.csv").write_text("old")
    command = [sys.executable, "-m", "bndra", "batch", "query", site / "slow.yaml", "-t", "1", "-j", "2"]
    restore = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with (
        subprocess.Popen(
            [*command, "-o", results / "all.csv"], stderr=subprocess.PIPE, preexec_fn=restore
        ) as process,
        open(site / "slow.yaml", "wb", buffering=0) as pipe,
    ):
        process.send_signal(sent)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
        with pytest.raises(BrokenPipeError):  # the worker has gone
            pipe.write(b"#")
    assert process.returncode == status
    assert {file.name: file.read_text() for file in results.iterdir()} == {"all.csv": "old"}


def test_a_batch_can_propagate_deviates(run, examples):
    arguments = "query", examples / "gas_release.xml", "--deviates", "--samples", "16", "--format", "json"
    alone, batched = (run(*x, *arguments).rows for x in ((), ("batch",)))
    assert [row["upper"] for row in batched] == [row["upper"] for row in alone]
