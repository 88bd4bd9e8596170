"""Other tools' formats, in and out."""

import re
import shutil

import numpy as np
import pytest
from builders.mangling import mangled
from hypothesis import given, settings
from hypothesis import strategies as st

import bndra
from bndra.converters import dft_to_dbn
from bndra.errors import BndraError, BndraWarning, InputError
from bndra.network import Gate, Is, Network, Parameter, Process, Rates, Steps, Table, any_of

AWKWARD = [
    "<script>",
    'a"b',
    "=1+1",
    "Überlauf",
    "a b",
    "a_b",
    "A_b",
    "a,b;",
    "node",
    "table1",
    "rest",
    "true",
]
NAMES = st.sampled_from([*AWKWARD, "probability", "otherwise", "1.10", "%41", "x\ny", "泵", "//"]) | st.text(
    min_size=1, max_size=4
)

XDSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<smile version="1.0" id="Leak">
<nodes>
<cpt id="Site"><state id="wet"/><state id="dry"/><probabilities>0.3 0.7 </probabilities></cpt>
<cpt id="Rust" dynamic="plate"><state id="yes"/><state id="no"/><parents>Site</parents>
  <probabilities>0.1 0.9 0 1</probabilities></cpt>
<cpt id="Knock" dynamic="plate"><state id="no"/><state id="yes"/><probabilities>0.8 0.2</probabilities></cpt>
<noisymax id="Leak" dynamic="plate"><state id="big"/><state id="small"/><state id="none"/>
  <parents>Rust Knock</parents><strengths>0 1 1 0</strengths>
  <parameters>0.1 0.4 0.5 0 0 1 0.3 0.1 0.6 0 0 1 0 0.01 0.99</parameters></noisymax>
<deterministic id="Wet" dynamic="plate"><state id="yes" fault="true"/><state id="no"/><parents>Leak</parents>
  <resultingstates>yes yes no</resultingstates></deterministic>
</nodes>
<dynamic numslices="3"><cpt id="Rust" order="1"><parents>Rust</parents>
  <probabilities>1 0 0.5 0.5 1 0 0.1 0.9</probabilities></cpt></dynamic>
</smile>
"""
BIF = """// three ways to give a table
network "Two pumps" { property "made by hand"; }
variable A { type discrete [ 2 ] { <5, 5-12/h }; property position = (1, 2); }
variable "B" { type discrete[3] { "x" "y" "z" }; }
variable C { type discrete [2] { on, off }; }
probability ( A ) { table 0.25, 0.75; }
probability ( "B" "A" ) { table 0.333 0.1 0.333 0.2 0.333 0.7; }
probability ( C | B, A ) { /* the rest */ default 0.5, 0.5;
  (z, <5) 1, 1e-18; }
"""
NET = """net { node_size = (80 40); }
discrete node A { states = ("<5" "5-12/h"); label = "100 % \\"sure\\""; }
node B { states = ("x" "y" "z"); }
node C { states = ("on" "off"); }
potential (A |) { data = (0.25 0.75); }
potential (B | A) { data = ((0.333 0.333 0.333) % A = <5
  (0.1 0.2 0.7)); }
potential (C | B A) { data = (((0.5 0.5)(0.5 0.5))((0.5 0.5)(0.5 0.5))((1 1e-18)(0.5 0.5))); }
"""
TEXTS = {"xdsl": XDSL, "bif": BIF, "net": NET}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("exchange")


def load(folder, suffix, text):
    (folder / f"m.{suffix}").write_bytes(text.encode() if isinstance(text, str) else text)
    return bndra.load(folder / f"m.{suffix}")


def through(network, file, **options):
    bndra.save(network, file, **options)
    assert re.search(r'bndra"?\W+1', file.read_text("utf-8"))
    return bndra.load(file)


def answers(network, nodes=None, times=None):
    rows = network.query(nodes, times).rows()
    return {(row["node"], row["time"], row["state"]): row["probability"] for row in rows}


def test_xdsl_follows_the_closed_form(folder):
    result = load(folder, "xdsl", XDSL).query(["Leak", "Wet"])
    rust = 1 - 0.3 * 0.9 * 0.5 ** np.arange(3) - 0.7 * 0.9 ** np.arange(3)
    assert result.times == (0, 1, 2)
    assert result.curve("Leak", "big") == pytest.approx(1 - (1 - 0.1 * rust) * (1 - 0.2 * 0.3), rel=1e-12)
    assert result.curve("Wet") == pytest.approx(1 - 0.99 * (1 - 0.5 * rust) * (1 - 0.2 * 0.4), rel=1e-12)


def test_a_wide_noisy_or_is_no_wide_table_and_keeps_its_digits(folder):
    states, causes = '<state id="yes"/><state id="no"/>', [f"c{i}" for i in range(50)]
    text = "".join(f'<cpt id="{x}">{states}<probabilities>0.5 0.5</probabilities></cpt>' for x in causes)
    text += f'<noisymax id="y">{states}<parents>{" ".join(causes)}</parents>'
    text += f"<parameters>{'1e-20 1 0 1 ' * 50}0 1</parameters></noisymax>"
    network = load(folder, "xdsl", f"<smile><nodes>{text}</nodes></smile>")
    assert network.query("y").probability("y", "yes") == pytest.approx(25e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize("suffix", ["bif", "net"])
def test_rounded_rows_are_scaled_with_a_warning(folder, suffix):
    network = load(folder, suffix, TEXTS[suffix])
    assert network.nodes["B"].probabilities == pytest.approx(np.array([[1 / 3] * 3, [0.1, 0.2, 0.7]]))
    assert network.query("C", evidence={"A": "<5", "B": "z"}).probability("C", "off") == pytest.approx(
        1e-18, abs=0
    )
    assert ["rows of 'B' were rounded" in warning for warning in network.warnings] == [True]


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("bif", "0.25, 0.75", "0.5, 0.509", "6: row 1 of the table of 'A' sums to 1.009"),
        ("bif", "default 0.5, 0.5;", "", r"8: 'C' has no probabilities for \(x, <5\)"),
        ("bif", "(z, <5)", "(w, <5)", "9: unknown state of 'B': 'w'"),
        ("bif", "0.25, 0.75;", "0.25, 0.75", "6: expected ';'"),
        ("net", "node C", "decision C", "4: decision nodes are not supported"),
        ("net", "0.25 0.75", "0.25", "5: 'A' has 1 probabilities here, and needs 2"),
        ("xdsl", 'order="1"', 'order="0"', "14: 'Rust' has a temporal arc of order '0'"),
        ("xdsl", '"Wet" dynamic="plate"', '"Wet" dynamic="terminal"', "11: 'Wet' has dynamic=\"terminal\""),
        ("xdsl", "</nodes>", '<equation id="u"/></nodes>', "13: <equation> nodes are not supported"),
        ("xdsl", "</nodes>", "</node>", "13: bad XML"),
        ("xdsl", "<smile", '<!DOCTYPE smile [<!ENTITY a "b">]><smile', "2: XML entities are past the limit"),
        ("xdsl", "</nodes>", "</nodes>" + "<a>" * 150 + "</a>" * 150, "13: the nesting is past the limit"),
        ("xdsl", 'numslices="3"', 'numslices="3000000000"', " 3,000,000,000 slices, which is past the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_names_its_line(folder, suffix, old, new, message):
    with pytest.raises(InputError, match=f"m.{suffix}:{message}"):
        load(folder, suffix, TEXTS[suffix].replace(old, new))


@pytest.mark.parametrize("suffix", TEXTS)
@settings(max_examples=100)
@given(data=st.data())
def test_a_mangled_network_loads_or_gives_our_error(folder, suffix, data):
    try:
        load(folder, suffix, data.draw(mangled(TEXTS[suffix].encode())))
    except BndraError as error:
        assert error.file == folder / f"m.{suffix}"


@st.composite
def networks(draw, dynamic=False):
    rng = np.random.default_rng(draw(st.integers(0, 1 << 30)))
    states = draw(
        st.dictionaries(NAMES, st.lists(NAMES, min_size=1, max_size=3, unique=True), min_size=1, max_size=4)
    )
    names = list(states)

    def table(*axes):
        weights = 10.0 ** rng.uniform(-20, 0, [len(states[x]) for x in axes])
        return weights / weights.sum(axis=-1, keepdims=True)

    nodes, changing = [], [name for name in names if dynamic and rng.random() < 0.6]
    for index, name in enumerate(names):
        parents = [names[i] for i in rng.permutation(index) if rng.random() < 0.6]
        marks = {"failed": states[name][: rng.integers(2)], "hidden": bool(index and rng.random() < 0.2)}
        if name in changing:
            previous = [x for x in changing if rng.random() < 0.6]
            steps = Steps(table(*parents, *previous, name) if previous else None, 0.1, parents, previous)
            initial = table(*parents, name)
            steps = steps if previous else Steps(initial, 0.1, parents, ())
            nodes.append(Process(name, states[name], steps, initial, **marks))
        else:
            nodes.append(Table(name, states[name], table(*parents, name), parents, **marks))
    return Network(
        nodes, name=draw(NAMES), tops=names[:1], time_unit="d", times=[0, 0.1, 0.2] if changing else ()
    )


def contents(network):
    def node(x):
        tables = [x.probabilities] if isinstance(x, Table) else [x.initial, x.dynamics.table]
        steps = isinstance(x, Process) and (x.previous, x.dynamics.step)
        return x.states, x.parents, x.failed, x.hidden, steps, [table.tolist() for table in tables]

    nodes = {name: node(x) for name, x in network.nodes.items()}
    return network.name, network.tops, network.time_unit, network.times, nodes


@pytest.mark.parametrize("suffix", ["xdsl", "bif", "net", "yaml"])
@settings(max_examples=30)
@given(data=st.data())
def test_tables_round_trip_with_every_digit_and_name(folder, suffix, data):
    network = data.draw(networks(dynamic=suffix in ("xdsl", "yaml")))
    assert contents(through(network, folder / f"out.{suffix}")) == contents(network)


def test_pgmpy_reads_our_files_and_gives_our_answers(folder):
    from pgmpy.inference import VariableElimination
    from pgmpy.readwrite import BIFReader, XDSLReader

    rng, names = np.random.default_rng(0), [*AWKWARD, "probability"]
    nodes = {}
    for index, name in enumerate(names):
        parents, states = list(rng.permutation(names[:index])[:3]), names[index % 9 :][: 2 + index % 3]
        shape = [len(nodes[parent].states) for parent in parents]
        nodes[name] = Table(name, states, rng.dirichlet([0.1] * len(states), shape), map(str, parents))
    wide = Gate("any", any_of(Is(name, node.states[0]) for name, node in nodes.items()))
    network = Network([*nodes.values(), wide], name="a variable's probability")
    ours = network.query(list(network.nodes), engine="compiled")
    for suffix, reader in (("bif", BIFReader), ("xdsl", XDSLReader)):
        bndra.save(network, file := folder / f"peer.{suffix}")
        model = reader(str(file)).get_model()
        for word, name in zip(model.nodes, bndra.load(file).nodes, strict=True):
            if not (node := network.nodes.get(name)):
                continue
            theirs = VariableElimination(model).query([word], show_progress=False).values
            assert theirs == pytest.approx([ours.probability(name, x) for x in node.states], rel=1e-10, abs=0)


@st.composite
def trees(draw):
    names = draw(
        st.lists(st.sampled_from([x for x in AWKWARD if '"' not in x]), min_size=7, max_size=7, unique=True)
    )
    rate, chance = st.floats(1e-9, 2), st.floats(0, 1)
    event = st.one_of(
        st.fixed_dictionaries({"rate": rate}, optional={"dormancy": chance, "phases": st.integers(1, 2)}),
        st.fixed_dictionaries({"rate": rate, "mttr": st.sampled_from([0.1, 8.0, 49.0])}),
        st.fixed_dictionaries({"probability": chance}),
    )
    a, b, c, d, low, high, top = names
    kind = draw(st.sampled_from(["and", "or", "xor", "spare", "pand", "por"]))
    events = {a: {"rate": draw(rate)}, b: {"rate": draw(rate), "dormancy": draw(chance)}, c: draw(event)}
    events[d] = draw(
        st.sampled_from([{"weibull": {"shape": 1.5, "scale": 3}}, {"lognormal": {"mu": 0.1, "sigma": 0.7}}])
    )
    gates = {low: {kind: [a, b]}, high: {"at_least": [low, c, d], "k": 2}, top: {"or": [high, c]}}
    return bndra.FaultTree(events=events, gates=gates, top=top)


@pytest.mark.parametrize("suffix", ["dft", "yaml"])
@settings(max_examples=20)
@given(trees())
def test_fault_trees_round_trip(folder, suffix, tree):
    network = dft_to_dbn(tree)
    back = through(network, folder / f"tree.{suffix}")
    assert back.find(bndra.FaultTree).gates == tree.gates
    assert dict(back.parameters) == pytest.approx(dict(network.parameters), rel=3e-16, abs=0)
    assert back.query(times=1).probability() == pytest.approx(network.query(times=1).probability(), rel=1e-12)


def test_a_network_built_in_code_keeps_its_logic_and_distributions(folder):
    p = Parameter("a.p")
    nodes = [
        Table("a", ["working", "failed"], [1 - p, p]),
        Process(
            "b", ["new", "worn", "dead"], Rates({("new", "worn"): 2 * Parameter("r"), ("worn", "dead"): 3})
        ),
        Gate("c", (Is("a") ^ Is("b", "dead")) | ~Is("b", "new", "dead")),
    ]
    network = Network(nodes, {"a.p": "beta(2, 3)", "r": 0.5}, tops=["c"])
    back = through(network, folder / "code.yaml")
    assert answers(back, times=1) == pytest.approx(answers(network, times=1), rel=1e-9)


def test_every_example_converts_to_yaml_in_another_folder(folder, examples, run):
    copy = shutil.copytree(examples, folder / "from", ignore=shutil.ignore_patterns("*.py"))
    for file in copy.glob("*.yaml"):
        network = bndra.load(file)
        back = through(network, folder / file.name)
        assert (list(back.nodes), back.parameters) == (list(network.nodes), network.parameters)
        assert [x.resolve() for x in back.sources][1:] == [x.resolve() for x in network.sources][1:]


@pytest.mark.parametrize("suffix", ["yaml", "dft"])
def test_changed_parameters_are_what_is_written(folder, examples, run, suffix):
    source, file = examples / "holdup_tank.yaml", folder / f"set.{suffix}"
    assert run("convert", source, "-o", file, "--set", "pipe.rate=1 /yr").status == 0
    changed = bndra.load(source).with_parameters({"pipe.rate": "1 /yr"})
    assert answers(bndra.load(file), times=8760) == pytest.approx(answers(changed, times=8760), rel=1e-12)


@pytest.mark.parametrize("suffix", ["xdsl", "bif", "net"])
def test_a_dynamic_tree_unrolls_exactly(folder, examples, suffix):
    network = bndra.load(examples / "cooling.yaml")
    back = through(network, folder / f"cooling.{suffix}", times=[720, "1 yr"])
    exact = network.query(times=720, evidence={("pumps", 8760): "failed"}).probability()
    found = back.query("no_cooling@720", evidence={"pumps@8760": "failed"}).probability()
    assert found == pytest.approx(exact, rel=1e-10)


def test_slices_are_exact_without_dynamic_gates_and_converge_with_them(folder):
    def error(kind, step):
        events = {"a": {"rate": 1}, "b": {"rate": 2, "dormancy": 0.1}}
        network = dft_to_dbn(bndra.FaultTree(events=events, gates={"top": {kind: ["a", "b"]}}))
        back = through(network, folder / "slices.xdsl", times=1, step=step)
        assert len(back.times) == round(1 / step) + 1
        return abs(back.query(times=1).probability() / network.query(times=1).probability() - 1)

    assert error("and", 0.25) < 1e-12
    with pytest.warns(BndraWarning, match="sliced in steps"):
        assert 0 < error("spare", 0.01) < error("spare", 0.1) / 8


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("operator_network", ["x.bif"], "BIF would lose the distributions of slip. Give --means"),
        (
            "operator_network",
            ["x.dft", "--means"],
            "Galileo holds only fault trees, and 'shift' has the states",
        ),
        ("bow_tie", ["x.dft"], "Galileo holds only fault trees, and the model has an event tree"),
        ("holdup_tank", ["x.net"], "changes with time.*Give --time"),
        ("holdup_tank", ["x.bif", "--step", "24"], "BIF has no time slices"),
        ("holdup_tank", ["x.dft", "--plan", "quarterly"], "Galileo holds only fault trees"),
        (
            "holdup_tank",
            ["x.xdsl", "--step", "24", "--plan", "quarterly"],
            "under a plan has no two-slice form",
        ),
        ("holdup_tank", ["x.xsdl"], "Did you mean '.xdsl'"),
    ],
)
def test_a_loss_of_meaning_is_refused(tmp_path, examples, run, model, arguments, message):
    outcome = run("convert", examples / f"{model}.yaml", "-o", tmp_path / arguments[0], *arguments[1:])
    assert outcome.status == 2
    assert re.search(message, outcome.err)
    assert not list(tmp_path.iterdir())


def test_convert_names_what_it_leaves_out_and_spares_its_input(tmp_path, examples, run):
    source = shutil.copy(examples / "holdup_tank.yaml", tmp_path)
    assert "but not the plans" in run("convert", source, "-o", tmp_path / "x.dft").err
    assert "would overwrite this input" in run("convert", source, "-o", source).err


def test_awkward_names_stay_text(tmp_path, run):
    names = ["<script>", 'a"b', "=1+1", "Überlauf", "\x1b[31m"]
    network = Network([Table(name, ["working", "failed"], [0.5, 0.5]) for name in names])
    bndra.save(network, file := tmp_path / "names.xdsl")
    assert "<script>" not in file.read_text("utf-8")
    assert all(name in run("query", file).out for name in [*names[:4], r"\x1b[31m"])
    assert "\n'=1+1," in run("query", file, "--format", "csv").out
    assert run("convert", file, "-o", tmp_path / "names.dot").status == 0
    assert "Überlauf" in (tmp_path / "names.dot").read_text("utf-8")


def test_two_slices_keep_an_arc_from_a_node_that_does_not_change(tmp_path):
    rows = [[0.9, 0.1], [0.3, 0.7]]
    plant = Network(
        [
            Table("site", ["dry", "wet"], [0.6, 0.4]),
            Process("late", ["no", "yes"], Steps(rows, previous=["site"])),
            Process(
                "both",
                ["no", "yes"],
                Steps([rows, [[0.5, 0.5], [0.2, 0.8]]], parents=["site"], previous=["site"]),
                rows[::-1],
            ),
        ]
    )
    bndra.save(plant, tmp_path / "plant.xdsl")
    again = bndra.load(tmp_path / "plant.xdsl")
    for name in ("late", "both"):
        got, wanted = (
            x.query(name, [0, 1, 3], {("late", 2): "yes"}).curve(state="yes") for x in (again, plant)
        )
        assert got == pytest.approx(wanted, rel=1e-12)


def test_xdsl_from_pyagrum_is_warned_of(tmp_path, examples):
    bndra.save(bndra.load(examples / "reactor.yaml"), file := tmp_path / "a.xdsl")
    file.write_text(file.read_text().replace("<smile", "<!-- created by pyAgrum 3.3.1 --><smile"))
    assert "'restart' may be misread" in bndra.load(file).warnings[0]


def test_an_event_tree_that_is_written_as_nodes_is_warned_of(tmp_path, examples, run):
    done = run("convert", examples / "reactor.yaml", "-o", tmp_path / "a.yaml", "--set", "alarm.failure=0.5")
    assert "the event tree is written as plain nodes" in done.err
