"""Options of the commands that read a table. Pass them to `Data.of(file, sheet=..., ...)`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Table = Annotated[Path, Argument(metavar="TABLE", help="CSV or other text, xlsx, xls, ods or HTML.")]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="The decimal mark, . or , which settles 1,234.")
]
DayFirst = Annotated[
    bool | None, Option("--day-first/--month-first", help="Whether 03/04/2026 is 3 April or 4 March.")
]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="Such as cp1250 or shift_jis.")]
Origin = Annotated[
    str | None, Option("--origin", metavar="DATE", help="The date of time 0, or 'first' for the earliest.")
]
