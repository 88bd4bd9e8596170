"""Rows under the header that are no records (notes, totals, the header again), or that may count twice."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.support.arrays import Bools, Floats, Ints
from bndra.tables import cells, headings
from bndra.tables.account import Account
from bndra.tables.dates import is_date
from bndra.tables.layout import HEAD, is_note, is_value

Columns = Sequence[NDArray[Any]]

_SUM = (
    r"(?:(?:grand|overall|sub|running)[- ]?)?totals?|sum"
    r"|(?:zwischen|gesamt)?summe|gesamt|(?:gesamt|teil)?ergebnis"
    r"|overall|(?:overall )?result|totaal|totale|totalt|sous-total|total général|total general|suma|summa"
)
_TOTAL = re.compile(rf"\**\s*(?:{_SUM})\s*[:*]*|\*+|[\u03a3\u2211]", re.IGNORECASE)
_GROUP_TOTAL = re.compile(
    rf"\**\s*(?:(?:{_SUM})(?: for| of)?[-: ]+(.+?)|(.+?)[-: ]+(?:{_SUM})):?|\*+ (.+)|all(?: \w+)?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(?:average|avg|mean|median|count|min|max|minimum|maximum|std ?dev)\.?:?", re.IGNORECASE
)
_SERIAL = re.compile(r"order|notification|ticket|record|^wo$")


def records(
    columns: Columns, words: list[set[str]], lines: Ints, above: Sequence[Sequence[Any]], account: Account
) -> Bools:
    """Which rows are records. `above` holds the titles and the header, which a printed list repeats."""
    kept = np.ones(len(lines), bool)
    valued = [_holds_values(column) for column in columns]
    titles = {_shape(row) for row in above}
    firsts = {_digitless(next(filter(cells.text, row), "")) for row in above}
    suspects: set[int] = set(range(len(lines))[-3:])
    for column, found, numeric in zip(columns, words, valued, strict=True):
        if odd := {x for x in found if numeric or _digitless(x) in firsts or is_note(x) or _is_label(x)}:
            suspects.update(
                row for row, cell in enumerate(column.tolist()) if isinstance(cell, str) and cell in odd
            )
    sums, last, width = [], len(lines) - 1, sum(map(bool, account.headings))
    for row in sorted(suspects, reverse=True):
        line, values = int(lines[row]), [column[row] for column in columns]
        shown = [x for x in map(cells.text, values) if x] or [""]
        first, place = shown[0], next((i for i, cell in enumerate(values) if cells.text(cell)), 0)
        numbered, labelled = any(map(cells.is_number, values)), any(map(_is_label, values))
        unlike = any(x and not is_value(cell) for x, cell in zip(valued, values, strict=True))
        misfit = unlike or len(shown) < width or (row == last and ":" in first)
        apart = row == last and (" " in first or (row > 0 and line > lines[row - 1] + 1))
        known = misfit and is_note(" ".join(shown) if " " in first else first)
        lone = len(shown) == 1 < width and account.file and (apart or valued[place]) and _is_prose(first)
        if _shape(values) in titles and not numbered and (width > 1 or valued[place]):
            account.leave_out([line], "the title or the header again")
        elif known or lone:
            account.leave_out([line], "a note")
            account.remarks[line] = " ".join(shown)
            if not known or (numbered and (len(shown) > 2 or ":" not in first)):
                account.warn(line, f"the row '{first:.40}' is taken for a note, and left out")
        else:
            sums += [row] * (labelled or row == last)
            last -= row == last and labelled
            continue
        kept[row], last = False, last - (row == last)
    if sums and len(lines) > 1:
        _leave_out_totals(columns, lines, sums[::-1], kept, words, valued, account)
    return kept


def _is_prose(cell: str) -> bool:
    amount = re.match(r"[-+.,]?\d", cell) and len(re.findall(r"[^\W\d]{3,}", cell)) < 2
    return not (amount or is_value(cell) or cells.is_status(cell) or cells.is_empty(cell))


def _digitless(cell: Any) -> str:
    return re.sub(r"[\d\s]+", " ", cells.text(cell)).casefold()


def _shape(row: Sequence[Any]) -> tuple[str, ...]:
    """What stays the same from page to page: a long title's numbers do not."""
    return tuple(_digitless(x) if len(x) > 15 else x.casefold() for x in map(cells.text, row) if x)


def _holds_values(column: NDArray[Any]) -> bool:
    head = [cell for cell in column[:HEAD].tolist() if not cells.is_empty(cell)]
    return bool(head) and 2 * sum(map(is_value, head)) >= len(head)


def _is_label(cell: Any) -> bool:
    patterns = (_TOTAL, _GROUP_TOTAL, _STATISTIC)
    return isinstance(cell, str) and len(cell) < 100 and any(x.fullmatch(cell) for x in patterns)


def _leave_out_totals(
    columns: Columns,
    lines: Ints,
    rows: list[int],
    kept: Bools,
    words: list[set[str]],
    valued: list[bool],
    account: Account,
) -> None:
    """A total says so and holds nothing else but numbers; or else its numbers must add up."""
    labelled = [row for row in rows if any(_is_label(column[row]) for column in columns)]
    numeric = [
        x
        for x, values in zip(columns, valued, strict=True)
        if values and not any(map(is_date, x[:3].tolist()))
    ]
    blank = any(not cells.text(column[rows[-1]]) and cells.text(column[0]) for column in columns)
    if not (labelled or blank or 2 < len(lines) < 5000):
        return
    numbers = np.array([cells.leniently(column) for column in numeric]).reshape(len(numeric), len(lines)).T
    plain = kept.copy()
    plain[labelled] = False
    running = np.vstack([np.zeros(len(numeric)), np.nancumsum(numbers * plain[:, None], axis=0)])
    names, edges, left = set[str]().union(*words), [0], []
    for row, following in zip(rows, [*rows[1:], len(lines)], strict=True):
        values = [column[row] for column in columns]
        texts = [x for x in values if not (cells.is_empty(x) or cells.is_number(x))]
        # A label stands before the numbers: after them, total may be an extent of damage.
        headed = itertools.compress(values, account.headings)
        leading = itertools.takewhile(lambda x: not cells.is_number(x), headed)
        label = next(filter(_is_label, leading), "") if any(map(cells.is_number, values)) else ""
        group = _GROUP_TOTAL.fullmatch(label)
        name = group and next(filter(None, group.groups()), None)
        closing = not plain[row:].any() if row > len(lines) - HEAD else False
        total = _TOTAL.fullmatch(label) and (closing or label.casefold() not in ("total", "sum", "result"))
        says = total or name in names or (closing and _STATISTIC.fullmatch(label))
        blocks = [running[row] - running[edge] for edge in (0, *edges[-8:])]
        blocks += [running[following] - running[row + 1], running[-1] - running[row + 1]] if label else []
        adds_up = any(_agree(numbers[row], block) for block in blocks)
        if (says and len(texts) == 1) or (adds_up and (label or (blank and not texts and row > 1))):
            left.append(row)
            edges.append(row)
        elif _TOTAL.fullmatch(label) and label == texts[0]:
            account.warn(lines[row], f"the row '{label}' counts as a record; if it is a sum, remove it")
        elif not label and _sums_all_above(numbers[: row + 1][plain[: row + 1]]):
            account.warn(
                lines[row], "the row equals the sum of those above, and counts; if it is one, remove it"
            )
    kept[left] = False
    account.leave_out(lines[left], "totals")
    if left:
        more = f", as are {len(left) - 1} more" if len(left) > 1 else ""
        account.warn(lines[left[0]], f"the row of totals is left out{more}")


def _sums_all_above(numbers: Floats) -> bool:
    """In two columns or more, and not merely as twice a row that repeats."""
    if (
        len(numbers) < 3
        or np.count_nonzero(np.nan_to_num(numbers[-1])) < 2
        or (numbers[:-1] == numbers[0]).all()
    ):
        return False
    return bool(np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=1e-6, atol=0))


def _agree(numbers: Floats, sums: Floats) -> bool:
    """Whether most of a row's numbers, other than zeros, are these sums."""
    given = np.nan_to_num(numbers) != 0
    return bool(2 * (abs(numbers - sums) <= 1e-4 * abs(sums))[given].sum() > given.sum())


def first_copies(columns: Columns) -> Ints:
    """For each row, the first that equals it in every cell."""
    try:
        most = max(columns, key=lambda column: len(set(column[:1000].tolist())))
        if len(set(most.tolist())) == len(most):
            return np.arange(len(most))
        hashes = np.fromiter(map(hash, zip(*(x.tolist() for x in columns), strict=True)), np.int64)
    except TypeError:  # a table in memory may hold anything
        return np.arange(len(columns[0]))
    _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
    found = first[which]
    rows = np.flatnonzero(found != np.arange(len(found)))
    for column in columns:  # -1 and -2 hash alike
        unlike = rows[column[rows] != column[found[rows]]]
        found[unlike] = unlike
    return np.asarray(found)


def pasted(columns: Columns, names: Sequence[str], copies: Ints) -> Iterator[int]:
    """The repeated rows, unless chance can explain them, as in a list of outcomes."""
    rows = np.flatnonzero(copies != np.arange(len(copies)))
    if not len(rows):
        return
    dated = any(
        is_date(x[rows[0]]) or re.fullmatch(r"20\d\d[01]\d[0-3]\d", cells.text(x[rows[0]])) for x in columns
    )
    numbered = any(_SERIAL.search(headings.identity(name)) for name in names)
    block = len(rows) > 1 and (np.diff(rows) == 1).all() and (np.diff(copies[rows]) == 1).all()
    half = len(copies) // 2
    doubled = half > 1 and np.array_equal(copies[:half], copies[half:]) and copies.any()
    if dated or numbered or block:
        yield from rows.tolist()
    elif doubled and not np.array_equal(copies[: half // 2], copies[half // 2 : half]):
        yield from range(half, len(copies))
