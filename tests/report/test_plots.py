import math

import numpy as np
import pytest
from lxml import etree
from matplotlib.figure import Figure
from scipy import stats

import bndra
from bndra import learning, studies
from bndra.errors import InputError
from bndra.learning.degradation import fit
from bndra.report.style import number
from bndra.studies import risk

ODD = ["<script>", 'a"b', "=1+1", "$x$", "Überlauf", "$\\bad$", "_under"]


def build(**model):
    return bndra.build(bndra.Model(**model))


def lines(figure, panel=0):
    return {line.get_label(): line for line in figure.axes[panel].get_lines()}


def words(figure):
    svg = etree.fromstring(figure._repr_svg_().encode())
    return {text.text.strip() for text in svg.iter("{http://www.w3.org/2000/svg}text")}


def widths(figure):
    ax = figure.axes[0]
    return {
        name.get_text(): bar.get_width() for name, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }


@pytest.fixture(scope="module")
def pump():
    plans = {"none": [], "often": [{"renew": ["pump"], "every": 400, "cost": 10}]}
    return build(events={"pump": {"rate": 1e-4}}, top="pump", plans=plans)


@pytest.fixture(scope="module")
def valve():
    cell = {
        "architecture": "1oo1",
        "lambda_du": "lognormal(-14, 0.5)",
        "mttr": 8,
        "proof_test": {"interval": 8760},
    }
    return build(sif={"mission_time": "2 yr", "target_sil": 2, "subsystems": {"final": {"valve": cell}}})


def test_risk_over_time_with_its_band_evidence_and_maintenance(pump):
    uncertain = pump.with_parameters({"pump.rate": "gamma(2, 20000)"})
    result = uncertain.query(
        times=range(0, 1001, 100), evidence={("pump", 200): "working"}, plan="often", draws=64
    )
    figure = result.plot()
    drawn = lines(figure)
    assert drawn["pump"].get_ydata() == pytest.approx(result.curve())
    assert list(drawn["maintenance"].get_xdata()) == [400, 800]
    assert drawn["pump@200=working"].get_xdata()[0] == 200
    outline = figure.axes[0].collections[0].get_paths()[0].vertices
    assert outline[:, 1].max() == result.curve(column="upper").max()
    assert "90 % credible" in words(figure)


@pytest.mark.parametrize("times", [[10], [10, 20]])
def test_names_stay_text(times, tmp_path):
    network = build(events={name: {"rate": 0.01} for name in ODD})
    figure = network.query(ODD, times).plot()
    assert set(ODD) <= words(figure)
    figure.save(tmp_path / "odd.png")
    assert (tmp_path / "odd.png").read_bytes().startswith(b"\x89PNG")


def test_plans_and_the_front(pump):
    study = studies.whatif(pump, 1000)
    drawn = lines(study.plot())
    assert drawn["none"].get_ydata() == pytest.approx(-np.expm1(-1e-4 * drawn["none"].get_xdata()), abs=1e-9)
    assert max(drawn["often"].get_ydata()) == pytest.approx(-math.expm1(-0.04))
    assert [bar.get_width() for bar in study.plot("plans").axes[1].patches] == [0, 20]
    search = lines(studies.optimize(pump, 1000, "often", intervals=[100, 250, 500], limit=0.02).plot())
    assert list(search["front"].get_xdata()) == [10, 30, 90] and search["best"].get_xdata() == [30]


def test_the_saw_tooth_and_the_histogram(valve):
    result = studies.sil(valve, draws=256)
    figure = result.plot()
    assert max(lines(figure)["sif"].get_ydata()) == pytest.approx(2 * result.pfd_avg, rel=0.01)
    assert {"SIL 2", "SIL 3"} <= words(figure)
    places = {text.get_text(): text.xy[1] for text in figure.axes[0].texts}
    assert 1e-3 < places["SIL 2"] < 1e-2 and 1e-4 <= places["SIL 3"] < 1e-3
    heights, edges, _ = result.plot("histogram").axes[0].patches[0].get_data()
    assert heights @ np.diff(np.log10(edges)) == pytest.approx(1)
    assert widths(result.plot("contributions")) == {"valve": result.pfd_avg}
    assert widths(result.plot("drivers")) == {"valve.lambda_du": pytest.approx(1, abs=0.01)}
    found = studies.longest_test_interval(valve, draws=16)
    assert found.plot().axes[0].get_lines()[-1].get_xdata()[0] == found.interval


def test_prior_and_posterior_densities():
    records = [{"unit": "A", "failures": 2, "exposure": 1e6}]
    result = learning.estimate_rates(records, "gamma(0.9, 441000)")
    drawn = lines(result.plot())
    for name, shape, rate in [("prior", 0.9, 441_000), ("A", 2.9, 1_441_000)]:
        x, y = drawn[name].get_data()
        assert y == pytest.approx(stats.gamma.pdf(x, shape, scale=1 / rate) * x * math.log(10), abs=2e-3)
    assert result.plot("units").axes[0].get_lines()[0].get_xdata() == pytest.approx([2.9 / 1_441_000])


def test_states_of_wear():
    wear = {"states": ["new", "worn", "broken"], "transition": [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]}
    network = build(degradation={"seal": wear})
    figure = network.query("seal", [0, 1, 2]).plot("states")
    tops = [
        max(y for x, y in layer.get_paths()[0].vertices if x == 2) for layer in figure.axes[0].collections
    ]
    assert tops == [0.25, 0.75, 1]
    assert widths(studies.condition(network, as_of=2).plot())["seal: worn"] == 0.5


def test_a_fitted_model_and_the_best_age():
    records = [{"unit": "A", "time": t, "x": t // 5 + 0.01 * math.sin(t)} for t in range(1, 10)]
    fitted = fit(records, states=2, features=["x"])
    assert number(fitted.model.transition[0][1]) in words(fitted.plot())
    seal = build(events={"seal": {"weibull": {"shape": 3, "scale": 100}}}, top="seal")
    found = studies.age_replacement(seal, 1, 10, ages=[10, 40, 90])
    assert lines(found.plot())["best"].get_xdata() == [40]


def test_importance_cut_sets_and_explanation():
    events = {"a": {"probability": 0.1}, "b": {"probability": 0.2}}
    network = build(events=events, gates={"top": {"or": ["a", "b"]}})
    ranked = widths(studies.importance(network).plot(measure="birnbaum"))
    assert list(ranked) == ["b", "a"] and list(ranked.values()) == pytest.approx([0.9, 0.8])
    assert widths(studies.cut_sets(network).plot()) == pytest.approx({"b": 0.2, "a": 0.1})
    explained = widths(studies.most_probable_explanation(network).plot())
    assert explained["this explanation"] == pytest.approx(0.18 / 0.28)


def test_outcomes_and_results_with_no_plot_of_their_own(examples, pump):
    outcomes = widths(risk(bndra.load(examples / "reactor.yaml")).plot(column="probability", log=False))
    assert outcomes["runaway"] == pytest.approx(0.0274375)
    assert widths(pump.mttf().plot()) == {"pump": pytest.approx(1e4)}


def test_drawing_on_given_axes_and_bad_requests(pump, tmp_path):
    result, figure = pump.query(times=[1, 2]), Figure()
    assert result.plot(ax=figure.add_subplot()) is figure and "pump" in lines(figure)
    for request, message in [
        (lambda: result.plot("state"), "Did you mean 'states'"),
        (lambda: result.plot(logg=True), "Did you mean 'log'"),
        (lambda: result.plot(states="faild"), "Did you mean 'failed'"),
        (lambda: result.plot().save(tmp_path / "plot.yaml"), "End the name in .svg"),
    ]:
        with pytest.raises(InputError, match=message):
            request()


def test_a_node_is_marked_only_with_work_on_its_own_causes(examples):
    plant = bndra.load(examples / "cooling_plant.yaml")
    drawn = {x: lines(plant.query(x, [0, 9000], draws=4).plot()) for x in ("bearing", "sif")}
    assert "maintenance" not in drawn["bearing"]
    assert list(drawn["sif"]["maintenance"].get_xdata()) == [8760]


def test_records_that_did_not_count_are_not_marked(examples):
    drawn = lines(bndra.load(examples / "bearing.yaml").query(times=[0, 60], as_of=32).plot())
    assert drawn["last record"].get_xdata()[0] == max(drawn["readings"].get_xdata()) == 32
    assert list(drawn["inspections"].get_xdata()) == [30]
