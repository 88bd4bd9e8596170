"""What `help()` and a type checker say of the public API is so."""

import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest

import bndra
import bndra.network
from bndra.support.results import Result

ROOT = Path(__file__).parent.parent
PACKAGES = [x for folder in ("bndra", "converters") for x in sorted(ROOT.glob(f"{folder}/**/__init__.py"))]
LAZY = [x for x in PACKAGES if "exports(" in x.read_text(encoding="utf-8")]
EXAMPLES = [
    test for kind in (bndra.Network, Result) for test in doctest.DocTestFinder().find(kind) if test.examples
]


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_the_example_in_a_docstring_runs(test, examples):
    test.globs = {"bndra": bndra, "tank": bndra.load(examples / "holdup_tank.yaml")}
    assert doctest.DocTestRunner().run(test).failed == 0


def test_each_public_method_of_a_network_has_an_example():
    section = (ROOT / "docs/api.md").read_text(encoding="utf-8").split("## Network")[1].split("\n## ")[0]
    methods = {x for x in re.findall(r"`(\w+)", section) if callable(vars(bndra.Network).get(x))}
    assert len(methods) > 10 and methods <= {test.name.removeprefix("Network.") for test in EXAMPLES}


@pytest.mark.parametrize("file", LAZY, ids=lambda file: str(file.parent.relative_to(ROOT)))
def test_lazy_exports_are_what_a_type_checker_sees(file):
    branch = next(x for x in ast.parse(file.read_text(encoding="utf-8")).body if isinstance(x, ast.If))
    typed = {alias.asname: line.module for line in branch.body for alias in line.names}
    parts = file.parent.relative_to(ROOT).parts
    package = importlib.import_module(".".join(parts if parts[0] == "bndra" else ("bndra", *parts)))
    assert typed == package._homes
    assert all(getattr(package, name) for name in typed)
