"""What all plots share: the figure, its axes of time and probability, and names that stay text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from datetime import UTC, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike

from bndra.converters.maintenance.entries import Spell
from bndra.errors import InputError
from bndra.report.style import AMBER, BLUE, INK, MUTED, RED, RULE, SERIES, number, shortened
from bndra.support import files, units
from bndra.support.clock import Clock
from bndra.support.version import FORMAT_VERSION

WIDTH, HEIGHT = 7.6, 3.5
FEW = 12  # a curve of fewer points shows each of them
_NAMED = 12
_FALLBACKS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


@cache
def fonts() -> list[str]:
    """matplotlib's own font, and those on this machine that have the scripts which it lacks."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


def theme() -> Any:
    """The settings under which a plot is made. A name such as `$x$` must not be read as a formula."""
    settings: Any = {
        "font.family": fonts(),
        "font.size": 9,
        "text.parse_math": False,
        "text.usetex": False,
        "text.color": INK,
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        "axes.labelcolor": MUTED,
        "axes.edgecolor": RULE,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "axes.formatter.use_mathtext": False,
        "xtick.color": MUTED,
        "ytick.color": MUTED,
        "grid.color": "#e3e8ed",
        "legend.frameon": False,
        "lines.linewidth": 1.6,
    }
    return matplotlib.rc_context(settings)


class Plot(Figure):
    """A matplotlib figure that a notebook shows inline, whether or not pyplot is in use."""

    def save(self, file: str | Path) -> None:
        """Write it as SVG, PNG or PDF, by the file's suffix."""
        kind = Path(file).suffix.lower()[1:]
        if kind not in ("svg", "png", "pdf"):
            raise InputError("this is no kind of plot", "End the name in .svg, .png or .pdf.", file=file)
        files.write(file, self._rendered(kind))

    def _rendered(self, kind: str) -> bytes:
        stream = io.BytesIO()
        dates = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
        with (
            theme(),
            matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bndra"}),
            warnings.catch_warnings(),
        ):
            if kind == "svg":  # its text is drawn by the viewer, with the viewer's fonts
                warnings.filterwarnings("ignore", "Glyph .* missing from")
            self.savefig(
                stream, format=kind, dpi=150, metadata={"Creator": f"bndra {FORMAT_VERSION}", **dates}
            )
        if kind != "svg":
            return stream.getvalue()
        # A viewer seldom has matplotlib's font, and would fall back on one with serifs.
        return re.sub(rb"(<text [^>]*?)'DejaVu Sans'", rb"\1Helvetica, Arial, sans-serif", stream.getvalue())

    def _repr_svg_(self) -> str:
        text = self._rendered("svg").decode()
        return text[text.index("<svg") :]


def panels(ax: Axes | None, count: int = 1, columns: int = 1, height: float = HEIGHT) -> list[Axes]:
    """The caller's axes, or so many on a new figure."""
    if ax is not None:
        if count > 1:
            raise InputError(f"this plot has {count} panels", "Leave out ax, or choose what to plot.")
        return [ax]
    rows = -(-count // columns)
    figure = Plot((WIDTH, height * rows), layout="constrained")
    return [figure.add_subplot(rows, min(columns, count), index + 1) for index in range(count)]


def colour(index: int) -> dict[str, Any]:
    """Past the last colour, lines differ by their dashes."""
    turn, place = divmod(index, len(SERIES))
    return {"color": SERIES[place], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def band(ax: Axes, times: ArrayLike, bounds: tuple[ArrayLike, ArrayLike] | None, tint: str) -> None:
    if bounds:
        ax.fill_between(times, *bounds, color=tint, alpha=0.16, linewidth=0)


def band_key(ax: Axes, wanted: bool, words: str = "90 % credible") -> None:
    if wanted:
        ax.fill_between([], [], color=MUTED, alpha=0.2, linewidth=0, label=words)


def legend(ax: Axes, gap: float = 1.01) -> None:
    """Beside the axes, where it covers nothing."""
    handles, labels = ax.get_legend_handles_labels()
    found = dict(zip(labels, handles, strict=True))
    if found:
        ax.legend(found.values(), found, loc="upper left", bbox_to_anchor=(gap, 1), borderaxespad=0)


def name(text: object, length: int = 30) -> str:
    """A user's text as a label. matplotlib hides a label that begins with an underscore."""
    short = shortened(text, length)
    return f" {short}" if short.startswith("_") else short


def time_axis(ax: Axes, unit: str, start: float, end: float, clock: Clock | None = None) -> None:
    """Dates, if there is a clock; or else time in the unit of the model, or in years over a long span."""
    ax.set_xlabel(f"time ({name(unit)})")
    if end > start:
        ax.set_xlim(start, end)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:,.10g}"))
    year = 8760 / units.HOURS.get(unit, np.nan)
    if clock and end > start and clock.date(2 * end):
        _date_ticks(ax, start, end, clock)
    elif year > 1 and (end - start) / year >= 2:
        ticks = ticker.MaxNLocator(10 if end - start > 5 * year else 5, steps=[1, 2, 5, 10]).tick_values(
            start / year, end / year
        )
        ax.set_xticks([x * year for x in ticks if start <= x * year <= end * (1 + 1e-9)])
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x / year:g}"))
        ax.set_xlabel("time (yr)")


def _date_ticks(ax: Axes, start: float, end: float, clock: Clock) -> None:
    """The axis stays in the model's unit, so that a caller can draw on it."""
    from matplotlib import dates

    origin, day = clock.origin.replace(tzinfo=UTC), 24 / clock.hours
    locator: Any = dates.AutoDateLocator(UTC, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    ends = (origin + timedelta(days=x / day) for x in (start, end))
    ticks = ((dates.num2date(x) - origin) / timedelta(days=1) * day for x in locator.tick_values(*ends))  # type: ignore[no-untyped-call]
    shown = [x for x in ticks if start <= x <= end]
    labels = [clock.date(x) or "" for x in shown]
    daily = all(label[11:16] == "00:00" for label in labels)
    length = 7 if daily and all(label[8:10] == "01" for label in labels) else 10 if daily else 16
    ax.set_xticks(shown, [label[:length].replace(" ", "\n") for label in labels])
    ax.set_xlabel("")


def spells(ax: Axes, down: Sequence[Spell], now: float | None, named: Sequence[str] = ()) -> None:
    """The log's outages and failures as bands, and where its forecast begins. A few bands get their names."""
    start, end = ax.get_xlim()
    shown = [x for x in down if x.start < end and x.end > start]
    for state, tint in (("out", AMBER), ("failed", RED)):
        last = now if state == "failed" and now is not None else end
        if spans := [(x.start, min(x.end, last) - x.start) for x in shown if x.state == state]:
            look: dict[str, Any] = {"color": tint, "alpha": 0.2, "linewidth": 0.8, "label": state}
            ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **look)
    rank, taken = {item: -place for place, item in reversed(list(enumerate(named)))}, list[float]()
    for spell in sorted(shown, key=lambda x: (-rank.get(x.item, 0), x.start - min(x.end, end)))[:_NAMED]:
        if all(abs((left := max(spell.start, start)) - x) > (end - start) / 45 for x in [*taken, -np.inf]):
            taken.append(left)
            place = (left, 0.99), (-1, 0) if left > start + (end - start) / 45 else (10, 0)
            text: dict[str, Any] = {
                "rotation": 90,
                "ha": "right",
                "va": "top",
                "fontsize": 7.5,
                "color": MUTED,
            }
            ax.annotate(name(spell.item, 20), *place, ax.get_xaxis_transform(), "offset points", **text)
    if now is not None and start < now < end:
        ax.axvline(now, color=INK, linewidth=0.9, linestyle=":", label="forecast begins")


def _tick(value: float, _: object = None) -> str:
    if value and not 0.01 <= abs(value) < 1e7:
        mantissa, exponent = f"{value:.4e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return f"{value:,.7g}"


def scale(ax: Axes, which: str, label: str, log: bool) -> None:
    """An axis of probabilities, rates or costs, numbered as the tables are."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    if log:
        (ax.set_xscale if which == "x" else ax.set_yscale)("log")
        axis.set_major_locator(_Decades())
        axis.set_minor_formatter(ticker.NullFormatter())
    elif which == "x":
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(_tick))
    axis.set_label_text(label)
    ax.grid(True, axis="x" if which == "x" else "y")


class _Decades(ticker.LogLocator):
    """Powers of ten; over a short range, the steps between them too."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        span = np.log10(vmax / vmin) if 0 < vmin < vmax else np.inf
        if span < 0.8:
            return ticker.MaxNLocator(4).tick_values(vmin, vmax)
        return ticker.LogLocator(subs=(1, 2, 5) if span < 1.7 else (1,), numticks=7).tick_values(vmin, vmax)


def spans_decades(curves: Iterable[ArrayLike]) -> bool:
    """Whether the lowest curve would lie flat on a linear axis."""
    peaks = [peak for curve in curves if 0 < (peak := float(np.max(curve))) < np.inf]
    return bool(peaks) and max(peaks) > 30 * min(peaks)


def probability_axis(ax: Axes, label: str, curves: Sequence[ArrayLike], log: bool | None) -> None:
    peaks = [peak for curve in curves if (peak := float(np.max(curve))) > 0]
    log = bool(peaks) and (spans_decades(curves) if log is None else log)
    scale(ax, "y", label, log)
    if log:
        values = np.concatenate([np.ravel(curve) for curve in curves])
        # A curve's start from 0 would squash the rest, but a few points must all be seen.
        usual = [middle / 5 for curve in curves if (middle := float(np.median(np.ravel(curve)))) > 0]
        floor = max(min([min(peaks) / 1e3, *usual]), min(peaks) / 1e6) if np.size(curves[0]) >= FEW else 0
        low, high = max(values[values > 0].min(), floor), max(ax.dataLim.ymax, *peaks)
        ax.set_ylim(low / 1.5, high * 1.5)
    else:
        ax.set_ylim(bottom=0)


def ticks_below(
    ax: Axes, times: Sequence[float], label: str, tint: str, marker: str = "^", row: int = 0
) -> None:
    """A row of marks between the curves and the time axis, for when something was done or seen."""
    start, end = ax.get_xlim()
    if shown := [time for time in times if start <= time <= end]:
        ax.plot(
            shown,
            np.zeros(len(shown)),
            linestyle="none",
            marker=marker if len(shown) <= 60 else "|",
            markersize=4.5,
            color=tint,
            label=label,
            transform=offset_copy(
                ax.get_xaxis_transform(), ax.get_figure(True), y=-5 - 7 * row, units="points"
            ),
            scaley=False,
            clip_on=False,
            rasterized=len(shown) > 2000,
        )
        ax.spines["bottom"].set_position(("outward", 10 + 7 * row))


def bars(
    ax: Axes,
    names: Sequence[str],
    values: Sequence[float],
    label: str,
    intervals: Sequence[tuple[float, float]] | None = None,
    log: bool | None = None,
) -> None:
    """One row per name, with its figure at the right. On a log axis, which has no zero, bars are dots."""
    rows, drawn = np.arange(len(names)), np.where(np.isfinite(values), values, np.nan)
    log = spans_decades(np.nan_to_num(drawn)) if log is None else log and bool((drawn > 0).any())
    if log:
        ax.plot(np.where(drawn > 0, drawn, np.nan), rows, "o", color=BLUE)
        ax.grid(True, axis="y")
    else:
        ax.barh(rows, np.nan_to_num(drawn), 0.62, color="#7fa8d4" if intervals else BLUE)
    if intervals:
        lower, upper = zip(*intervals, strict=True)
        ax.hlines(rows, lower, upper, color=INK, linewidth=1.2)
        label += "; " * bool(label) + "lines span 5 % to 95 %"
    scale(ax, "x", label, log)
    ax.set_yticks(rows, [name(x, 36) for x in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, labelcolor=INK)
    for row, value in zip(rows.tolist(), values, strict=True):
        ax.annotate(number(value), (1, row), (6, 0), ax.get_yaxis_transform(), "offset points", va="center")


def bar_height(count: int) -> float:
    return 1.0 + 0.25 * count
