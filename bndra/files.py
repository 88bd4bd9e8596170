"""Reading users' text in whatever encoding it was saved, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from bndra import limits, reading
from bndra.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(file: str | Path, limit: int = limits.MODEL_BYTES) -> bytes:
    return reading.fetch(file, lambda: _read(file, limit))


def _read(file: str | Path, limit: int) -> bytes:
    try:
        limits.check(os.stat(file).st_size, limit, "bytes", file)
        with open(file, "rb") as stream:
            return stream.read(limit)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", file=file) from None


def read_text(file: str | Path, limit: int = limits.MODEL_BYTES) -> str:
    """The text of a file, with line ends made `\\n`."""
    data = read_bytes(file, limit)
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ("utf-8", "cp1252"):
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError("the file is not text in a known encoding", "Save it as UTF-8.", file=file)


def write(file: str | Path, content: str | bytes) -> None:
    """Replace a file in one step, so that a failure or an interrupt leaves the old one."""
    target = Path(file)
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", file=file) from None
