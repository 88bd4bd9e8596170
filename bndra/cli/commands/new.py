import os
import re
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bndra import converters
from bndra.cli.output import printable
from bndra.errors import InputError, unknown
from bndra.support import files

# A kind's files begin with its name. Its model says in its first comments what it is, and what to run.
STARTERS = Path(__file__).parent.with_name("starters")
# The examples lie beside the converters, both in a clone and once installed.
EXAMPLES = Path(converters.__file__).parent.with_name("examples")
MODELS = {
    "fault-tree": "fault_tree.yaml",
    "availability": "availability.yaml",
    "maintenance": "maintenance.yaml",
    "life-data": "life_data.yaml",
    "lopa": "lopa.yaml",
    "sil": "sil.yaml",
    "risk-monitor": "risk_monitor.yaml",
    "remaining-life": "remaining_life.yaml",
    "psa": "psa.yaml",
    "pgmpy": "pgmpy_network.yaml",
}


def command(
    kind: Annotated[str | None, Argument(metavar="[KIND]", help=f"{', '.join(MODELS)}; or examples.")] = None,
    folder: Annotated[
        Path, Option("--folder", "-o", metavar="FOLDER", help="Where to write; it is made if need be.")
    ] = Path(),
) -> None:
    """Write a commented starter model for a job, with its tables.

    Its figures are invented. No file is ever overwritten. Without a KIND, the kinds are listed.
    The kind `examples` writes all the files that the manual uses.
    """
    if kind is None:
        for name, model in MODELS.items():
            print(f"{name:16}{files.read_text(STARTERS / model).splitlines()[0].removeprefix('# ')}")
        print(f"{'examples':16}All the models, tables and scripts that the manual uses.")
        print("\nWrite one with: bndra new KIND")
        return
    if (name := re.sub("[_ ]", "-", kind.lower())) == "examples":
        _copy(sources := sorted(EXAMPLES.glob("[a-z]*.*")), folder)
        print(printable(f"Wrote the manual's {len(sources)} files in {folder.resolve()}"))
        return
    if name not in MODELS:
        raise unknown("kind of model", kind, [*MODELS, "examples"])
    model = MODELS[name]
    sources = sorted(STARTERS.glob(f"{name.replace('-', '_')}*"), key=lambda x: (x.name != model, x))
    _copy(sources, folder)
    steps = re.findall(r"^#   (.*)", files.read_text(STARTERS / model), re.MULTILINE)
    steps = [f"cd {shlex.quote(str(folder))}"] * (folder != Path()) + steps
    print("Wrote, with invented figures:", *(printable(f"  {folder / x.name}") for x in sources), sep="\n")
    print("\nTry next:", *(printable(f"  {step}") for step in steps), sep="\n")
    print(f"\nEdit {model} as text, or in a browser with: bndra serve {model} --open")


def _copy(sources: list[Path], folder: Path) -> None:
    """All of the files or none, and never over another."""
    for target in (folder / x.name for x in sources):
        if os.path.lexists(target):
            remedy = "Nothing was written. Choose another folder with --folder."
            raise InputError("the file exists already", remedy, file=target)
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            with open(folder / source.name, "xb") as stream:
                written.append(folder / source.name)
                stream.write(source.read_bytes())
    except OSError as error:
        for file in written:
            file.unlink()
        raise InputError(f"cannot write there: {error.strerror}", file=folder) from None
