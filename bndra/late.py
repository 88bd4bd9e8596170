"""Methods that a higher layer supplies.

A network answers `query` and a result has `plot`, yet neither may import the code that does it.
They declare a `Method`; the package's facade says where each one lives; and the module is imported
when the method is first used.
"""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

PROVIDERS: dict[str, str] = {}


class Method:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return resolve_name(PROVIDERS[self.name]).__get__(instance, owner)


def exports(**modules: str) -> tuple[list[str], Callable[[str], Any]]:
    """A package's `__all__` and `__getattr__`, given the module of each name that it exports."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(name)
        return resolve_name(f"{modules[name]}:{name}")

    return list(modules), find
