"""Reading Galileo (.dft) files, as Storm and DFTCalc write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bndra.converters.formats.source import Source
from bndra.errors import InputError, suggest
from bndra.models.model import Model
from bndra.support import files, limits
from bndra.support.graphs import reach

# A comment or a gap, a line end, then a quoted name, the end of a statement, or a word with any `= value`.
_TOKEN = re.compile(
    r'[^\S\n]+|//[^\n]*|(/\*.*?\*/|\n)|"([^"\n]*)"|(;)'
    r'|((?:[^\s";=/]|/(?![/*]))+)(?:[^\S\n]*(=)[^\S\n]*("[^"\n]*"|(?:[^\s";/]|/(?![/*]))*))?|(.)',
    re.DOTALL,
)
_UNIT = re.compile(r"// bndra: \d+\s+// Times are in (?!the model's unit)(.+)\.\r?\n")  # the writer's header
_VOTE = re.compile(r"vot(\d{1,9})|(\d{1,9})of(\d{1,9})")
_PRIORITY = re.compile(r"(pand|por)(-incl|<=|-excl|<)?")
_SPARES = ("wsp", "csp", "hsp", "spare")
_PLAIN = ("and", "or", "not", "xor", "seq", "mutex", "fdep")
_INSPECTION = re.compile(r"(\d{1,9})?insp(.+)")
_UNSUPPORTED = re.compile(r"\d+rep.*|ru.*|rdep|sand")
_IDLE = {"cov": 1.0, "res": 1.0, "prio": math.inf, "maintain": math.inf}
_ATTRIBUTES = (
    "lambda",
    "phases",
    "prob",
    "shape",
    "rate",
    "mean",
    "stddev",
    "dorm",
    "repair",
    "repl",
    "interval",
    *_IDLE,
)

Parts = dict[str, dict[str, Any]]
Token = tuple[str, str | None]  # a word, and its value if it has one


def read_galileo(file: str | Path) -> tuple[Model, Source]:
    text, warnings = files.decode(files.read_bytes(file), file)
    source = Source(file, warnings=warnings)
    events: Parts = {}
    gates: Parts = {}
    keywords: dict[str, str] = {}
    inspections: Parts = {}
    tops: list[str] = []
    lines: dict[str, int] = {}
    with source.locating():
        limits.check(text.count(";") - 1, limits.NODES, "statements")
        for line, quoted, ((name, stray), *rest) in _statements(text):
            try:
                if not rest or stray is not None:
                    raise InputError(f"'{name}' stands alone" if stray is None else f"'{name}=' has no event")
                if (
                    not quoted
                    and name.lower() in ("toplevel", "param")
                    and len(rest) == 1
                    and rest[0][1] is None
                ):
                    if name.lower() == "param":
                        raise InputError(
                            f"the parameter '{rest[0][0]}' has no value", "Write numbers in its place."
                        )
                    if tops:
                        raise InputError("there is a second toplevel", "Keep one.")
                    tops, source.lines["top",] = [rest[0][0]], line
                elif name in lines:
                    raise InputError(f"'{name}' is defined twice", f"It first stands on line {lines[name]}.")
                elif rest[0][1] is not None and rest[0][0].lower() not in ("pdep", "pand<", "por<"):
                    events[name] = _event(name, rest, source, line)
                    lines[name] = source.lines["events", name] = line
                elif match := _INSPECTION.fullmatch(rest[0][0].lower()):
                    inspections[name] = _inspection(name, match[1], match[2], rest[1:])
                    lines[name] = source.lines["inspections", name] = line
                else:
                    gates[name], keywords[name] = _gate(name, rest), rest[0][0].lower()
                    lines[name] = source.lines["gates", name] = line
            except InputError as error:
                error.line = line
                raise
        if not tops:
            raise InputError("there is no toplevel", 'Name the top event: toplevel "System";', line=1)
        _default_dormancies(events, gates, keywords, source)
        data: dict[str, Any] = {"events": events, "gates": gates, "top": tops}
        data |= _inspected(events, gates, inspections, source)
        data |= {"time_unit": unit[1]} if (unit := _UNIT.match(text)) else {}
        return Model(**data), source


def _statements(text: str) -> Iterator[tuple[int, bool, list[Token]]]:
    """Each statement's line, whether its first word is quoted, and its words."""
    line = first = 1
    quoted = False
    tokens: list[Token] = []
    for passed, name, end, word, equals, value, other in _TOKEN.findall(text):
        if name or word:
            if not tokens:
                first, quoted = line, bool(name)
            tokens.append((name or word, value if equals else None))
        elif passed:
            line += passed.count("\n")
        elif end and tokens:
            yield first, quoted, tokens
            tokens = []
        elif other:
            raise InputError(f"a stray {other}", "Check the quotes and comments of this line.", line=line)
    if tokens:
        raise InputError("the statement does not end", "Put a ; after it.", line=first)


def _number(name: str, key: str, text: str) -> float:
    above, slash, below = text.partition("/")
    try:
        value = float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{key}={text} of '{name}' is not a number", "Write it like 0.5, 1e-6 or 1/2.")
    return value


def _gate(name: str, tokens: list[Token]) -> dict[str, Any]:
    (word, value), inputs = tokens[0], [x for x, _ in tokens[1:]]
    keyword = word.lower()
    if keyword in ("pand<", "por<") and value is not None:  # <= was read as a value
        keyword, inputs = f"{keyword}=", [value.strip('"'), *inputs] if value else inputs
    if any(x is not None for _, x in tokens[1:]):
        raise InputError(f"the gate '{name}' has an attribute among its inputs", "Is a ; missing?")
    if keyword in _PLAIN or keyword in _SPARES:
        return {"kind": "spare" if keyword in _SPARES else keyword, "inputs": inputs}
    if keyword == "pdep" and value is not None:
        return {"kind": keyword, "inputs": inputs, "probability": _number(name, word, value)}
    if match := _PRIORITY.fullmatch(keyword):
        return {"kind": match[1], "inputs": inputs, "exclusive": match[2] in ("-excl", "<")}
    if match := _VOTE.fullmatch(keyword):
        if match[3] and int(match[3]) != len(inputs):
            raise InputError(f"'{name}' is {word} but has {len(inputs)} inputs", "Make the two agree.")
        return {"kind": "at_least", "inputs": inputs, "k": int(match[1] or match[2])}
    if _UNSUPPORTED.fullmatch(keyword):
        remedies = {"rdep": "", "sand": "Use seq or pand for failures in order."}
        remedy = remedies.get(keyword, "Replacements go under plans, in a YAML model.")
        raise InputError(f"'{name}' is a {word} gate, which is not supported", remedy)
    raise InputError(
        f"unknown gate '{word}' for '{name}'",
        suggest(word, (*_PLAIN, *_SPARES, "pand", "por", "pdep=P", "KofN")),
    )


def _inspection(name: str, phases: str | None, number: str, tokens: list[Token]) -> dict[str, Any]:
    """NinspR has N phases, each of the rate R. inspT has the fixed period T."""
    if any(x is not None for _, x in tokens):
        raise InputError(f"the inspection '{name}' has an attribute among its events", "Is a ; missing?")
    if not (value := _number(name, "insp", number)) > 0 or not int(phases or 1):
        raise InputError(f"the numbers of the inspection '{name}' must be above 0", "Write it like 2insp4.")
    timing = {"every": int(phases) / value, "phases": int(phases)} if phases else {"every": value}
    return {"inspects": [x for x, _ in tokens], **timing}


def _inspected(events: Parts, gates: Parts, inspections: Parts, source: Source) -> dict[str, Parts]:
    """The section of any inspections. They are dropped as inputs, and alone give interval= a meaning."""
    for gate in gates.values() if inspections else ():
        gate["inputs"] = [x for x in gate["inputs"] if x not in inspections]
    listed = (x for inspection in inspections.values() for x in inspection["inspects"])
    seen = reach(listed, lambda name: gates[name]["inputs"] if name in gates else ())
    for name, event in events.items():
        if (passed := event.pop("interval", None)) is None:
            continue
        if name in seen and "rate" in event and passed.is_integer() and 1 <= passed <= event.get("phases", 1):
            event["visible_from"] = int(passed)
        else:
            source.warn(source.lines["events", name], f"interval= of '{name}' has no effect")
    return {"inspections": inspections} if inspections else {}


def _event(name: str, tokens: list[Token], source: Source, line: int) -> dict[str, Any]:
    given: dict[str, float] = {}
    for word, text in tokens:
        key = word.lower()
        if text is None:
            raise InputError(f"'{word}' of '{name}' has no value", "Is a ; missing?")
        if key == "aph":
            raise InputError(
                f"aph= of '{name}' is not supported", "Give phases, or a Weibull or lognormal life."
            )
        if key not in _ATTRIBUTES:
            raise InputError(f"unknown attribute '{word}' of '{name}'", suggest(word, _ATTRIBUTES))
        if key in given:
            raise InputError(f"{key} of '{name}' is given twice")
        given[key] = _number(name, key, text)
    for key in [key for key in given if key in _IDLE]:
        if not 0 <= (value := given.pop(key)) <= _IDLE[key]:
            raise InputError(f"{key}={value:g} of '{name}' is out of range", f"Give 0 to {_IDLE[key]:g}.")
        source.warn(line, f"{key}= of '{name}' has no effect")
    if given.pop("repl", 1) != 1:
        raise InputError(f"repl= of '{name}' is not supported", "Write an event for each copy.")
    event: dict[str, Any] = {"dormancy": given.pop("dorm")} if "dorm" in given else {}
    if "interval" in given:
        event["interval"] = given.pop("interval")
        if event["interval"] < 0:
            raise InputError(f"interval={event['interval']:g} of '{name}' is out of range", "Give 0 or more.")
    if repair := given.pop("repair", 0):
        event["mttr"] = 1 / repair
    if "phases" in given:
        phases = given.pop("phases")
        event["phases"] = int(phases) if phases.is_integer() else phases
    match given:
        case {"lambda": rate} if len(given) == 1:
            event["rate"] = rate
        case {"prob": chance} if len(given) == 1:
            event["probability"] = chance
        case {"shape": shape, "rate": scale} if len(given) == 2:  # Storm's rate= is the scale
            event["weibull"] = {"shape": shape, "scale": scale}
        case {"mean": mu, "stddev": sigma} if len(given) == 2:
            event["lognormal"] = {"mu": mu, "sigma": sigma}
        case _:
            found = " with ".join(given) or "no law"
            raise InputError(
                f"'{name}' has {found}, which is not supported",
                "Give lambda, prob, shape and rate, or mean and stddev.",
            )
    return event


def _default_dormancies(
    events: Parts,
    gates: Parts,
    keywords: dict[str, str],
    source: Source,
) -> None:
    """Without dorm=, an event is as cold as the nearest spare gate that holds it in reserve."""
    if all("dormancy" in event or "probability" in event for event in events.values()):
        return

    def inputs(name: str) -> list[str]:
        kind = gates[name]["kind"] if name in gates else "mutex"
        return (
            []
            if kind in ("mutex", "fdep", "pdep")
            else gates[name]["inputs"][: 1 if kind == "spare" else None]
        )

    kinds: dict[str, set[str]] = {}
    for name, keyword in keywords.items():
        for below in reach(gates[name]["inputs"][1:], inputs) if keyword in _SPARES else ():
            kinds.setdefault(below, set()).add(keyword)
    for name, event in events.items():
        if name in kinds and "dormancy" not in event and "probability" not in event:
            if kinds[name] == {"csp"}:
                event["dormancy"] = 0.0
            elif kinds[name] != {"hsp"}:
                source.warn(
                    source.lines["events", name], f"the spare '{name}' has no dorm=, so it is taken as hot"
                )
