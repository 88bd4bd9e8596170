import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bndra.cli import main

os.environ["BNDRA_PROGRESS"] = "0"  # what is printed must not depend on the load of the machine
settings.register_profile("quick", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("quick")
# Hypothesis also draws constants from whichever of our modules are imported, which differs from run to run.
with suppress(ImportError, AttributeError):
    from hypothesis.internal.conjecture import providers

    providers._get_local_constants = lambda constants=providers._local_constants: constants


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return json.loads(self.out)["results"]


@pytest.fixture
def run(capsys):
    """Run the command in this process."""

    def command(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parent.parent / "examples"
