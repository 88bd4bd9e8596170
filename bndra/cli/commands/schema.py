import json
from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.errors import InputError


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
        if output.is_file() and output.stat().st_size and b'"$defs"' not in output.read_bytes():
            raise InputError(
                "this is not an earlier schema, and would be lost", "Choose another name.", file=output
            )
        files.write(output, f"{text}\n")
    else:
        print(text)
