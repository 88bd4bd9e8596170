"""The heading of a column: its name however it is spelt, and the unit that it may give."""

from __future__ import annotations

import re
import unicodedata

from bndra.support import units

_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|((?:/|\bper )\s*\w+))")
_PER = re.compile(r"(?:1? ?/ ?|per )(.+)|(\w+?) ?\^?[-\u2212]1")
_PLAIN = ("-", "/demand")  # these say that there is no unit


def fold(heading: str) -> str:
    """A heading without its case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(heading))).casefold()


def split(heading: str) -> tuple[str, str]:
    """The name and the unit: `Rate (1/yr)`, `Rate [yr^-1]` and `Rate per yr` give `Rate` and `/yr`."""
    found = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", heading)) if len(heading) < 200 else None
    if not found:
        return heading, ""
    unit = (found[2] or found[3] or "").strip()
    if per := _PER.fullmatch(unit):
        unit = f"/{per[1] or per[2]}"
    return found[1], "" if unit in _PLAIN else unit


def unit_of_time(heading: str) -> str:
    """That of a time or a rate, if the heading gives one."""
    unit = split(heading)[1]
    return unit if unit.lower().removeprefix("/") in units.HOURS or unit.upper() == "FIT" else ""
