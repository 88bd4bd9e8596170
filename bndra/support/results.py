"""What every result has: rows, and a record of how they were found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bndra.support.clock import Clock

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from bndra.report.plots.frame import Plot
    from bndra.tables.account import TableAccount

Row = dict[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """A frozen answer. `seed` is None where nothing was random, and `clock` where there are no dates."""

    engine: str = "compiled"
    warnings: tuple[str, ...] = ()
    seed: int | None = None
    tables_read: tuple[TableAccount, ...] = ()  # its own; the network keeps those of a model
    clock: Clock | None = None

    @abstractmethod
    def rows(self) -> list[Row]:
        """The answer as plain values, one dictionary per row."""

    def summary(self) -> Row:
        """Figures that hold for the result as a whole."""
        return {}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.rows())

    def plot(self, kind: str | None = None, *, ax: Axes | None = None, **choices: Any) -> Plot:
        """A matplotlib figure, with `.save(file)`. The manual lists the kinds and their choices.

        With `ax`, it is drawn on those axes, and their figure is given.

        >>> figure = tank.query(times=range(0, 8761, 730)).plot()
        """
        from bndra.report.plots import plot

        return plot(self, kind, ax=ax, **choices)

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, max_rows=60, float_format="{:.6g}".format)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=60, float_format="{:.6g}".format)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Listing(Result):
    """Another view of a result."""

    _rows: list[Row]

    @classmethod
    def of(cls, result: Result, rows: list[Row]) -> Listing:
        return cls(_rows=rows, engine=result.engine, warnings=result.warnings, seed=result.seed)

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]
