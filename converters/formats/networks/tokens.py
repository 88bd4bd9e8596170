"""A cursor over the words of a BIF or NET file."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bndra.errors import InputError

STRING = r'"(?:[^"\\]|\\.)*+"'


class Tokens:
    """`pattern` captures each token, and matches comments without capturing. '' is the end."""

    def __init__(self, text: str, pattern: re.Pattern[str]) -> None:
        self._tokens = self._scan(text, pattern)
        self.ahead, self.line = next(self._tokens)

    @staticmethod
    def _scan(text: str, pattern: re.Pattern[str]) -> Iterator[tuple[str, int]]:
        line, place = 1, 0
        for found in pattern.finditer(text):
            if token := found[1]:
                line += text.count("\n", place, place := found.start())
                if token in ('"', "/*"):
                    raise InputError(f"{token} is not closed", line=line)
                yield token, line
        yield "", line

    def take(self) -> str:
        token = self.ahead
        if not token:
            raise InputError("the file ends too soon", line=self.line)
        self.ahead, self.line = next(self._tokens)
        return token

    def accept(self, token: str) -> bool:
        """Take a keyword or a sign, if it comes next."""
        return self.ahead.lower() == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(f"'{token}'")

    def until(self, end: str, stray: str = "{};") -> list[str]:
        """The tokens before the next `end`, which is taken too."""
        found = []
        while self.ahead != end:
            if self.ahead in stray:
                raise self.unexpected(f"'{end}'")
            found.append(self.take())
        self.take()
        return found

    def unexpected(self, wanted: str) -> InputError:
        found = f"'{self.ahead:.40}'" if self.ahead else "the end of the file"
        return InputError(f"expected {wanted}, not {found}", line=self.line)


def unquoted(token: str) -> str:
    return re.sub(r'\\(["\\])', r"\1", token[1:-1]) if token[0] == '"' else token
