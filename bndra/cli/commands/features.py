import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bndra.cli import options, table_options
from bndra.cli.output import Format, show
from bndra.support import files


def command(
    source: Annotated[Path, Argument(metavar="PATH", help="A folder of snapshots, or one signal's table.")],
    window: Annotated[
        int | None, Option(metavar="N", help="Cut one signal into windows of N samples.")
    ] = None,
    channels: Annotated[str, Option(metavar="A,B", help="The columns; without a header, 1, 2, ...")] = "",
    interval: Annotated[
        float | None, Option(metavar="TIME", help="The time between windows, or between undated snapshots.")
    ] = None,
    pattern: Annotated[str, Option(metavar="GLOB", help="Which files of the folder, such as '*.csv'.")] = "*",
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Also write CSV.")] = None,
    sheet: table_options.Sheet = None,
    decimal: table_options.Decimal = None,
    encoding: table_options.Encoding = None,
    form: options.Output = Format.table,
) -> None:
    """Features of raw signals, such as vibration, as a table for `fit`."""
    from dataclasses import replace

    from bndra.learning.degradation import extract_features

    result = extract_features(
        source,
        window=window,
        channels=channels,
        interval=interval,
        pattern=pattern,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    if output is not None:
        with redirect_stdout(io.StringIO()) as text:
            show(replace(result, warnings=()), Format.csv)
        files.write(output, text.getvalue())
    show(result, form)
