import json
from pathlib import Path
from typing import Annotated

from typer import Option


def command(
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="By default, standard output.")
    ] = None,
) -> None:
    """The JSON Schema of model files, which gives editors completion."""
    from bndra.models.schema import model_schema
    from bndra.support import files

    text = json.dumps(model_schema(), indent=2)
    if output:
        files.write(output, f"{text}\n")
    else:
        print(text)
