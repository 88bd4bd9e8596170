"""`.plot()` of every result, by its type."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from bndra.errors import InputError
from bndra.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bndra.report.plots.frame import Plot

__all__ = ["plot"]

# By name, so that plotting one result does not import every study.
_PLOTS = {
    "QueryResult": "queries:query",
}


def plot(result: Result, kind: str | None = None, *, ax: Axes | None = None, **choices: Any) -> Plot:
    """A matplotlib figure of a result, with `.save(file)`. docs/reports.md lists the kinds and choices.

    With `ax`, it is drawn on those axes, and their figure is given.
    """
    from bndra.report.plots import frame

    known = [_PLOTS[base.__name__] for base in type(result).__mro__ if base.__name__ in _PLOTS]
    with frame.theme():
        return resolve_name(f"{__name__}.{known[0]}")(result, ax, **choices).figure
