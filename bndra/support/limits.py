"""Limits on input, set well above real use, and the budget for exact answers."""

from pathlib import Path

from bndra.errors import InputError

MODEL_BYTES = 64 << 20
TABLE_BYTES = 256 << 20
TABLE_CELLS = 20_000_000
WORKBOOK_BYTES = 256 << 20  # unpacked
WORKBOOK_ROWS = 1 << 20  # Excel's own
WORKBOOK_COLUMNS = 1 << 14  # likewise
MARKUP_ELEMENTS = 5_000_000  # of a table in OpenDocument, XML or HTML
NESTING = 100
YAML_NODES = 2_000_000  # after aliases are expanded
NODES = 1_000_000
TABLE_ENTRIES = 1 << 22  # probabilities in one table of a network
NETWORK_ENTRIES = 1 << 24  # in all its tables
PARENTS = 30  # of one table
TIMES = 1_000_000
DRAWS = 1 << 20
ACTIONS = 1_000_000  # occasions of one action before the last time asked
PHASES = 1000
INCLUDES = 10_000  # files of one model
COMMON_CAUSES = 5000  # sets of members in one group
TERMS = 100_000  # in one expression, with its parameters written out
HIDDEN_STATES = 100  # of one degradation model
JOBS = 1024
PLANS = 1_000_000  # tried by one search
DIAGRAM_BOXES = 20_000
CHANNELS = 64  # in one cell of a safety function
TESTS = 20_000  # of one kind, in its mission

CELLS = 1 << 25  # numbers in one array of an exact computation
WORK = 1 << 37  # operations in one exact solution, over all its draws and times
BDD_NODES = 10_000_000
BLOCK_STATES = 400_000
SLICE_NODES = 300_000  # nodes of an unrolled network


def check(count: float, limit: int, what: str, file: str | Path | None = None) -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what}, which is past the limit of {limit:,}", file=file)
