"""The heading of a column: its name however it is spelt, and the unit that it may give."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from bndra.support import units

SPANS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")
IDENTITIES = ("unit", "tag", "equipment", "asset", "functionallocation", "functionalloc.", "floc", "machine")
"""What the column of the units' names is called, the usual name first."""

_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|((?:/(?!\s*[Tt]ime$)|\bper )\s*[\w^ ]+))")
_WITH_WORD = re.compile(r"(.+?)(?:,? in |[,_ ]+)([a-z]+)", re.IGNORECASE)
_PER = re.compile(r"(?:1|failures?|events?|f)? ?(?:/ ?|\bper )(.+)|(\w+?) ?\^?-1", re.IGNORECASE)
_SUPERSCRIPT = re.compile("[\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_PLAIN = ("-", "/demand")  # these say that there is no unit
_TIMED = {"time", "age", "exposure", "duration", "entry", "after", "mttr", "weibullscale"}
_QUALIFIERS = re.compile(
    r"\b(in|of|total|approx|est|estimated|op|operating|operation|running|run|service|calendar|elapsed"
    r"|unit|reactor|plant|component)\b\.?-?",
    re.IGNORECASE,
)
_MEASURE = re.compile(
    r"(?:(?P<rate>(?:1e|10\^?)-\d\d?) ?)?(?P<per>/|per )? ?"
    r"(?:(?P<size>1[ ,.']?000(?:[ ,.']?000)?|100?|(?:1e\+?|10\^)\d\d?|k(?=h)|(?:thousand|million)s?) ?)?"
    r"(?P<word>\S+)"
)
_SIZES = {"k": 1e3, "thousand": 1e3, "million": 1e6}
_ABROAD = {
    "h": "hh:mm h:mm hh:mm:ss h:mm:ss std stunden betriebsstunden heures horas ore uur timer",
    "d": "tage jours dias días giorni dagen",
    "wk": "w wochen semaines semanas",
    "month": "mon mth mths monate mois meses",
    "yr": "a annum an ans jahr jahre années años anos anni jaar år",
}
_WORDS = {word: unit for unit, words in _ABROAD.items() for word in words.split()}
_MULTIPLES = re.compile(r"\d+|k|kh|khrs?|khours|thousands?|millions?|per")


class Measure(NamedTuple):
    """So many of a unit that a model file knows: per million hours is 1e-6 `/h`."""

    size: float
    unit: str


@lru_cache(maxsize=4096)
def fold(heading: str) -> str:
    """A heading without its case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(heading))).casefold()


def words(heading: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", heading)]


@lru_cache(maxsize=4096)
def split(heading: str) -> tuple[str, str]:
    """The name and the unit: `Rate (1/yr)`, `Rate [yr^-1]` and `Rate per yr` give `Rate` and `/yr`."""
    if len(heading) > 200:
        return heading, ""
    if found := _WITH_UNIT.fullmatch(_plain(heading)):
        unit = _per(found[2] or found[3] or "")
        return found[1], "" if unit in _PLAIN else unit
    found = _WITH_WORD.fullmatch(heading)
    timed = found and fold(found[1]) in _TIMED and found[2].lower() in units.HOURS
    return (found[1], found[2]) if found and timed else (heading, "")


def stem(heading: str) -> str:
    """The folded name, without its unit."""
    return fold(split(heading)[0])


def identity(heading: str) -> str:
    """The folded name, without an ending such as that of `Asset ID` or `Tag No.`"""
    return re.sub(r"(id|no|nr|num|number|name|code|tag|#)\.?$", "", stem(heading)) or stem(heading)


def says_nothing(unit: str) -> bool:
    """Whether what stands in a heading's brackets is a remark such as `total`."""
    return not _QUALIFIERS.sub("", unit).strip()


@lru_cache(maxsize=4096)
def measure(unit: str) -> Measure | None:
    """A unit of time or of rate as tables spell it: `yrs`, `a`, `1000 h`, `per 10^6 hours`."""
    written = _QUALIFIERS.sub("", _per(_plain(unit[:100])).lower()).strip(" .x*\u00d7").replace("(s)", "")
    written = {"fpmh": "/1e6 h", "ms": "1e-3 s"}.get(written, written)
    if written in ("fit", "fits"):
        return Measure(1.0, "FIT")
    if not (found := _MEASURE.fullmatch(" ".join(written.split()))):
        return None
    word = found["word"] if found["word"] in units.HOURS else _WORDS.get(found["word"])
    lead, size = _size(found["rate"]), _size(found["size"])
    if word is None:
        return None
    return Measure(lead / size, f"/{word}") if found["per"] else Measure(lead * size, word)


def unit_of_time(heading: str) -> str:
    """That of a time or a rate, if the heading gives one."""
    return split(heading)[1] if measure(split(heading)[1]) else ""


def unit_in(heading: str) -> str:
    """The unit of a column of durations: in its heading's brackets, or else among its words."""
    name, written = split(heading)
    return usual_spelling((named_unit(name) or "") if says_nothing(written) else written)


def usual_spelling(unit: str) -> str:
    """`yr` for `years` or `a`. Any other unit stays as it is."""
    found = measure(unit)
    hours = units.HOURS.get(found.unit) if found and found.size == 1 else None
    return next((word for word in units.HOURS if units.HOURS[word] == hours), unit)


def named_unit(heading: str) -> str | None:
    """The unit of time among the words of a name, as in `run_hours`. None if it is unclear: `time_1000h`."""
    found = words(heading)
    # A letter, or `min`, is a unit only at the end.
    spans = {x for x in found if x in units.HOURS and (x == found[-1] or (len(x) > 1 and x != "min"))}
    spans |= {span for span in SPANS if "".join(found).endswith(span)}
    if len({units.HOURS[x] for x in spans}) > 1 or (spans and any(map(_MULTIPLES.fullmatch, found))):
        return None
    return min(spans, default=_WORDS.get(fold(heading), "") if len(heading) > 4 else "")


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text)).replace("\u2212", "-")


def _per(unit: str) -> str:
    per = _PER.fullmatch(unit.strip())
    return f"/{per[1] or per[2]}" if per else unit.strip()


def _size(written: str | None) -> float:
    if not written:
        return 1.0
    return _SIZES.get(written.rstrip("s")) or float(
        re.sub(r"10(\^|(?=-))", "1e", re.sub("[ ,.']", "", written))
    )
