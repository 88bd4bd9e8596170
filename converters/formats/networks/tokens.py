"""A cursor over the words of a BIF or NET file."""

from __future__ import annotations

import re

from bndra.errors import InputError

STRING = r'"(?:[^"\\]|\\.)*+"'


class Tokens:
    """`pattern` captures each token, and matches comments without capturing. '' is the end."""

    def __init__(self, text: str, pattern: re.Pattern[str]) -> None:
        self._text, self._pattern, self._start, self._end = text, pattern, 0, 0
        self.ahead, self.line = "", 1
        self._advance()

    def _advance(self) -> None:
        self.ahead = ""
        while not self.ahead and (found := self._pattern.search(self._text, self._end)):
            self.ahead, self._end = found[1] or "", found.end()
            if self.ahead:
                self.line += self._text.count("\n", self._start, found.start())
                self._start = found.start()
        if self.ahead in ('"', "/*"):
            raise InputError(f"{self.ahead} is not closed", line=self.line)

    def free_text(self, pattern: re.Pattern[str]) -> str:
        """Take the next token, and give what `pattern` captures right after it, comments or not."""
        if not (found := pattern.match(self._text, self._end)):
            raise InputError(f"the {self.ahead} does not end", "Put a ; after it.", line=self.line)
        self._end = found.end()
        self._advance()
        return found[1]

    def take(self) -> str:
        token = self.ahead
        if not token:
            raise InputError("the file ends too soon", line=self.line)
        self._advance()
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
