"""A package's public names, each imported when first used, so that a command pays only for what it needs.

Call `exports` under `if not TYPE_CHECKING`, so that a type checker still flags a name that does not exist.
"""

from __future__ import annotations

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any


class _Package(ModuleType):
    _homes: dict[str, str]

    def __getattr__(self, name: str) -> Any:
        if name not in self._homes:
            raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")
        return resolve_name(f"{self._homes[name]}:{name}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folder `studies/risk` must not hide the function `studies.risk`.
        if not (isinstance(value, ModuleType) and name in self._homes):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._homes]


def exports(package: str, **homes: str) -> None:
    """Give a package the names that are defined in these modules."""
    vars(sys.modules[package]).update(_homes=homes, __all__=list(homes))
    sys.modules[package].__class__ = _Package
