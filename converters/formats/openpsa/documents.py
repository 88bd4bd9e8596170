"""The XML of a model: parsed with entities and the network off, and with its includes in place."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from lxml import etree

from bndra.converters.formats import xml
from bndra.errors import BndraError, InputError, suggest
from bndra.support import files, limits
from bndra.support.version import FORMAT_VERSION

Element: TypeAlias = etree._Element

ROOT = "opsa-mef"
VERSION = "bndra"
"""The attribute of a model that we wrote: the version of the other attributes that we add."""
_INCLUDES = ("{http://www.w3.org/2001/XInclude}include", "include")
_ORIGIN = "{bndra}file"  # on the top element of all that one file gave: the index of that file
_POINTER = re.compile(r"xpointer\(((?:/(?:\*|[A-Za-z][\w-]*)(?:\[@name=(?:'[\w.-]*'|\"[\w.-]*\")\])?)+)\)")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_NUMBER = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?")


class ElementError(InputError):
    """A fault in an element, whose file and line `Documents.locating` fills in."""

    def __init__(self, element: Element, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.element = element


def unexpected(element: Element, known: Iterable[str]) -> ElementError:
    return ElementError(element, f"<{element.tag}> is not expected here", suggest(str(element.tag), known))


@contextmanager
def located_at(element: Element) -> Iterator[None]:
    """Lay the faults found inside to an element, unless they have a place already."""
    try:
        yield
    except InputError as error:
        if isinstance(error, ElementError) or error.file:
            raise
        raise ElementError(element, error.cause, error.remedy) from None


def body(element: Element) -> list[Element]:
    """The children that carry meaning."""
    return [child for child in element if child.tag not in ("label", "attributes")]


def parts(element: Element, least: int, most: float | None = None) -> list[Element]:
    """The body, which must have exactly `least` parts, or from `least` to `most`."""
    found, most = body(element), least if most is None else most
    if not least <= len(found) <= most:
        count = f"{least}" + ("" if most == least else " or more" if most == math.inf else f" to {most}")
        raise ElementError(element, f"<{element.tag}> holds {len(found)} elements, and takes {count}")
    return found


def text(element: Element, key: str = "name") -> str:
    if value := (element.get(key) or "").strip():
        return value
    raise ElementError(element, f"<{element.tag}> has no {key}", f'Add {key}="...".')


def truth(element: Element) -> bool:
    if (value := text(element, "value")).lower() not in _TRUTH:
        raise ElementError(element, f"'{value:.40}' is neither true nor false")
    return _TRUTH[value.lower()]


def number(element: Element, key: str = "value", *, whole: bool = False) -> float:
    value = text(element, key)
    if not (_NUMBER.fullmatch(value) and abs(found := float(value)) < 1e308):
        raise ElementError(element, f"'{value:.40}' is not a finite number", "Write it like 1.5e-6.")
    if whole and not found.is_integer():
        raise ElementError(element, f"'{value:.40}' is not a whole number")
    return found


def attribute(element: Element, name: str) -> str | None:
    """The value of one of the free attributes that a definition may list."""
    if not len(element) or element[0].tag not in ("label", "attributes"):
        return None
    return next((x.get("value") for x in element.iterfind("attributes/*") if x.get("name") == name), None)


def label(element: Element) -> str:
    found = element.find("label")
    return "" if found is None else " ".join(str(found.xpath("string()")).split())


class Documents:
    """The files of one model, and what their reader has to warn of."""

    def __init__(self) -> None:
        self.files: list[Path] = []
        self.warnings: list[str] = []
        self._bytes = 0

    def read(self, file: str | Path) -> Element:
        root = self._parse(Path(file), Path(os.path.realpath(Path(file).parent)), ())
        if root.tag != ROOT:
            raise ElementError(root, f"<{root.tag}> is not an Open-PSA model", f"That begins with <{ROOT}>.")
        if attribute(root, VERSION) not in (None, *map(str, range(1, FORMAT_VERSION + 1))):
            raise ElementError(
                root, "its format version is not known", f"This release reads {FORMAT_VERSION}."
            )
        return root

    def place(self, element: Element) -> tuple[Path, int | None]:
        origin = next(x.get(_ORIGIN) for x in (element, *element.iterancestors()) if x.get(_ORIGIN))
        return self.files[int(str(origin))], element.sourceline  # type: ignore[return-value]

    def warn(self, element: Element, message: str) -> None:
        self.warnings.append("{}:{}: ".format(*self.place(element)) + message)

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except ElementError as error:
            file, line = self.place(error.element)
            raise InputError(error.cause, error.remedy, file=file, line=line) from None
        except BndraError as error:
            error.file = error.file or next(iter(self.files), None)
            raise

    def _parse(self, file: Path, folder: Path, trail: tuple[Path, ...]) -> Element:
        data = files.read_bytes(file)
        self._bytes += len(data)
        self.files.append(file)
        limits.check(self._bytes, limits.MODEL_BYTES, "bytes in the model's files", file)
        limits.check(len(self.files), limits.INCLUDES, "files in one model", file)
        parsed, warnings = xml.parse(data, file)
        root = _without_namespace(parsed)
        self.warnings += warnings
        etree.strip_attributes(root, _ORIGIN)
        root.set(_ORIGIN, str(len(self.files) - 1))
        trail = (*trail, Path(os.path.realpath(file)))
        for include in list(root.iterdescendants(*_INCLUDES)):
            parent = include.getparent()
            assert parent is not None
            place = parent.index(include)
            parent[place : place + 1] = self._included(include, file, folder, trail)
        return root

    def _included(self, include: Element, file: Path, folder: Path, trail: tuple[Path, ...]) -> list[Element]:
        name = text(include, "file" if include.tag == "include" else "href")
        target = file.parent / name
        real = Path(os.path.realpath(target))
        if "://" in name or not real.is_relative_to(folder):
            raise ElementError(
                include, f"'{name}' is outside the model's folder", "Copy it into that folder."
            )
        if real in trail or len(trail) > limits.NESTING:
            raise ElementError(include, f"including '{name}' makes a loop, or nests too deeply")
        if include.get("parse", "xml") != "xml" or len(include):
            raise ElementError(include, "only plain XML can be included, with no fallback")
        if not os.path.isfile(real):
            raise ElementError(include, f"there is no file '{name}' to include")
        root = self._parse(target, folder, trail)
        found = body(root) if root.tag == ROOT else [root]
        if pointer := include.get("xpointer"):
            if not (match := _POINTER.fullmatch(pointer.strip())):
                raise ElementError(include, "this xpointer is not read", f"Write xpointer(/{ROOT}/*).")
            found = [x for x in _selected(root, match[1]) if x.tag != "label"]
            if not found:
                raise ElementError(include, f"the xpointer selects nothing in '{name}'")
        for element in found:
            element.set(_ORIGIN, str(self.files.index(self.place(element)[0])))
        return found


def _selected(root: Element, path: str) -> list[Element]:
    found = root.xpath(path) if path.count("/") <= limits.NESTING else []
    return [x for x in found if isinstance(x, etree._Element)] if isinstance(found, list) else []


def _without_namespace(root: Element) -> Element:
    if namespace := re.match(r"\{.*\}", str(root.tag)):
        for element in root.iter():
            element.tag = str(element.tag).removeprefix(namespace[0])
    return root
