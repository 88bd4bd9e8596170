"""Where in a file each part of a model came from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from bndra.errors import BndraError, KeyPath


@dataclass
class Source:
    """A file, the line of each path of keys in it, and what its reader has to warn of."""

    file: str | Path
    lines: dict[KeyPath, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def warn(self, line: int, message: str) -> None:
        self.warnings.append(f"{self.file}:{line}: {message}")

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give the errors raised inside this file's name, and the nearest line to their path."""
        try:
            yield
        except BndraError as error:
            if error.file is None:
                paths = (error.path[:length] for length in range(len(error.path), 0, -1))
                error.file = self.file
                error.line = error.line or next((self.lines[x] for x in paths if x in self.lines), None)
            raise
