"""Parsing XML as it was saved, with entities and the network off."""

from __future__ import annotations

import re
from pathlib import Path

from lxml import etree

from bndra.errors import InputError
from bndra.support import files, limits


def parse(data: bytes, file: str | Path) -> tuple[etree._Element, list[str]]:
    """The root, and warnings. Editors change the encoding but not its declaration, so UTF is detected."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)", data)
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
    text, warnings = files.decode(data, file, encoding)
    if (place := text.find("<!ENTITY")) >= 0:
        cause, remedy = "XML entities are past the limit of 0", "Write their text in place."
        raise InputError(cause, remedy, file=file, line=text.count("\n", 0, place) + 1)
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True, huge_tree=True
    )
    too_deep = f"the nesting is past the limit of {limits.NESTING}"
    try:
        root = etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        cause = re.sub(r", line \d+, column \d+$", "", error.msg or "no content").strip()
        cause = too_deep if "Excessive depth" in cause else f"bad XML: {cause}"
        raise InputError(cause, file=file, line=error.lineno or 1) from None
    for fault in parser.error_log:
        if "ENTITY" in fault.type_name:  # of a DTD that is not read; the parser would leave it out
            raise InputError(f"bad XML: {fault.message}", file=file, line=fault.line)
    for deep in root.iterfind("/".join("*" * limits.NESTING)):
        raise InputError(too_deep, file=file, line=deep.sourceline)  # type: ignore[arg-type]
    return root, warnings
