"""Imports point one way (docs/architecture.md)."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
BELOW_STUDIES = {"models", "network", "inference", "converters", "templates", "learning"}
# The one exception: `Network.query`, `Result.plot` and their like import their function when called.
CONVENIENCE = {ROOT / "bndra/network/network.py", ROOT / "bndra/support/results.py"}
MAY_IMPORT = {
    "loose": set(),
    "models": set(),
    "network": set(),
    "inference": {"network"},
    "converters": {"models", "network"},
    "templates": {"models", "network"},
    "learning": {"models", "network"},
    "studies": BELOW_STUDIES,
    "facade": {*BELOW_STUDIES, "studies"},
    "report": {*BELOW_STUDIES, "studies", "facade"},
    "cli": {*BELOW_STUDIES, "studies", "facade", "report"},
}


def layer(module):
    part = [*module.split("."), ""][1]
    return part if part in MAY_IMPORT else "loose"


def imports(file):
    tree = ast.parse(file.read_text(encoding="utf-8"))
    if file in CONVENIENCE:
        tree.body = [x for x in tree.body if isinstance(x, ast.Import | ast.ImportFrom)]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    files = {
        f"bndra.{'.'.join(x.relative_to(ROOT).with_suffix('').parts)}": x
        for x in ROOT.glob("converters/**/*.py")
    }
    files |= {".".join(x.relative_to(ROOT).with_suffix("").parts): x for x in ROOT.glob("bndra/**/*.py")}
    del files["bndra.__init__"], files["bndra.__main__"]
    upward = [
        f"{module} imports {name}"
        for module, file in files.items()
        for name in imports(file)
        if name.startswith("bndra.")
        and layer(name) not in {"loose", layer(module), *MAY_IMPORT[layer(module)]}
    ]
    assert len(files) > 50 and not upward
