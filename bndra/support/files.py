"""Reading users' text in whatever encoding it was saved, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import shutil
from pathlib import Path

from bndra.errors import InputError
from bndra.support import limits, provenance

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(file: str | Path, limit: int = limits.MODEL_BYTES) -> bytes:
    return provenance.fetch(file, lambda: _read(file, limit))


def _read(file: str | Path, limit: int) -> bytes:
    try:
        limits.check(size := os.stat(file).st_size, limit, "bytes", file)
        with open(file, "rb") as stream:
            data = stream.read(size + 1)
            data += stream.read(limit - size) if len(data) > size else b""  # a pipe has no size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}", file=file) from None
    limits.check(len(data), limit, "bytes or more", file)
    return data


def read_text(file: str | Path, limit: int = limits.MODEL_BYTES) -> str:
    """The text of a file, with line ends made `\\n`."""
    return decode(read_bytes(file, limit), file)[0]


def decode(data: bytes, file: str | Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """Text with line ends made `\\n`, and a warning if its code page had to be assumed."""
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked(data))
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"unknown encoding '{chosen}'", "Give one such as cp1250.", file=file) from None
    except ValueError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"this is not text in {chosen}", "Save it as UTF-8.", file=file, line=line) from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").replace("\n\ufeff", "\n")
    text = text.rstrip("\x1a")  # the end of a file under DOS
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError("the file is not text", "Save it as UTF-8.", file=file, line=line)
    odd = re.search(r"\w{0,20}[^\0-\x7f]+\w*", text) if chosen == "cp1252" and encoding is None else None
    if odd is None:
        return text, []
    line = text.count("\n", 0, odd.start()) + 1
    return text, [
        f"{file}:{line}: the file is not UTF-8, and was read as Windows-1252. "
        f"If '{odd[0]:.40}' is garbled, save it as UTF-8 or give a table's encoding."
    ]


def _unmarked(data: bytes) -> str:
    even, odd = data[0:2000:2], data[1:2000:2]
    if 2 * max(even.count(0), odd.count(0)) > len(even):
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        text = data[: 1 << 22].decode(errors="replace")
        wrong = text.count("\ufffd")
        right = len(text) - len(text.encode("ascii", "ignore")) - wrong
        return "utf-8" if right > wrong else "cp1252"  # a stray byte in UTF-8 is an error at its line
    return "utf-8"


def check_writable(file: str | Path) -> None:
    """For long work, which should not end in finding that its result has nowhere to go."""
    if Path(file).is_dir() or not Path(file).parent.is_dir():
        raise InputError("cannot write the file", "Name a file in a folder that exists.", file=file)


def write(file: str | Path, content: str | bytes) -> None:
    """Replace a file in one step, so that a failure or an interrupt leaves the old one."""
    target = Path(file)
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", file=file) from None
