"""The probabilities that a diagram shows, and how evidence moves them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from bndra.report.diagrams.canvas import Canvas, Text, text_width, wrap
from bndra.report.style import AMBER, BLUE, INK, MUTED, PALE_AMBER, PALE_BLUE, PALE_RED, PAPER, RED, number

if TYPE_CHECKING:
    from bndra.inference.evidence import Evidence
    from bndra.inference.query import QueryResult
    from bndra.network.network import Network

NOTABLE = 1.1  # a shift by less than this factor is written, but not coloured
SEEN, RAISED, LOWERED, PLAIN = (PALE_AMBER, AMBER), (PALE_RED, RED), (PALE_BLUE, BLUE), (PAPER, INK)
LEGEND = {"evidence": SEEN, "more likely than before": RAISED, "less likely than before": LOWERED}


@dataclass(frozen=True)
class Marginal:
    """One probability, and what it was before the evidence."""

    value: float | None = None
    prior: float | None = None
    seen: Sequence[str] = ()

    @property
    def text(self) -> str:
        if self.value is None:
            return ""
        now = number(self.value)
        return now if self.prior is None or number(self.prior) == now else f"{number(self.prior)} → {now}"

    @property
    def colours(self) -> tuple[str, str]:
        """The fill and the outline."""
        if self.seen or self.value is None or self.prior is None:
            return SEEN if self.seen else PLAIN
        if self.value > NOTABLE * self.prior:
            return RAISED
        return LOWERED if self.prior > NOTABLE * self.value else PLAIN


@dataclass(frozen=True)
class Marginals:
    """The answers to one question, with and without its evidence. Either may be missing."""

    posterior: QueryResult | None = None
    prior: QueryResult | None = None
    seen: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def asked(
        cls,
        network: Network,
        nodes: Sequence[str],
        times: Sequence[float],
        evidence: Evidence | None,
        **keywords: Any,
    ) -> Marginals:
        posterior = network.query(nodes, times, evidence, **keywords)
        seen: dict[str, list[str]] = {}
        for node, at, words in posterior.evidence:
            state = words[len(node) :].partition("=")[2]
            state = "soft evidence" if state == " or ".join(network.nodes[node].states) else f"seen {state}"
            seen.setdefault(node, []).append(state if at is None else f"{state} at {at:.10g}")
        return cls(posterior, network.query(nodes, times, **keywords) if evidence else None, seen)

    def of(self, node: str | None, states: Iterable[str] = ()) -> Marginal:
        """The chance of some states of a node: by default, of its failure."""
        values: list[float | None] = [None, None]
        for index, result in enumerate((self.posterior, self.prior)):
            if result is not None and node in result.nodes:
                chosen = tuple(states) or result.network.nodes[node].failed
                values[index] = sum(result.probability(node, x) for x in chosen) if chosen else None
        return Marginal(values[0], values[1], self.seen.get(node or "", ()))


def card_size(cards: Iterable[tuple[str, Marginal]], widest: float = 150) -> complex:
    """One size that fits each of some names with its marginal."""
    listed = list(cards)
    names = [min(text_width(name), widest) for name, _ in listed]
    figures = [text_width(x.text, 11.5, True) for _, x in listed]
    findings = [min(text_width(line, 10), widest) for _, x in listed for line in x.seen]
    width = max([70, *names, *figures, *findings]) + 1
    lines = max((len(wrap(name, width)) + bool(x.text) for name, x in listed), default=1)
    return complex(width + 12, 15 * lines + 10)


def card(
    name: str, marginal: Marginal, size: complex, node: str | None = None, description: str = ""
) -> Canvas:
    """A box about (0, 0) with a name and a probability. A description, or evidence, makes it taller."""
    canvas, (fill, outline) = Canvas(node, description and f"{name}: {description}"), marginal.colours
    lines = [Text(0, line) for line in wrap(name, size.real - 12)]
    if description:
        lines += [Text(0, line, 10, colour=MUTED) for line in wrap(description, size.real - 12, 10, 4, "")]
    lines += [Text(0, marginal.text, 11.5, colour=outline, bold=True)] * bool(marginal.text)
    if marginal.seen:
        finding = marginal.seen[0] if len(marginal.seen) == 1 else f"{len(marginal.seen)} findings"
        lines.append(Text(0, wrap(finding, size.real - 12, 10, 2)[0], 10, colour=MUTED))
    size = complex(size.real, max(size.imag, 15 * len(lines) + 8))
    canvas.box(-size / 2, size, fill, outline, 2.2 if marginal.seen else 1.1)
    for index, line in enumerate(lines):
        canvas.add(replace(line, at=15j * (index - (len(lines) - 1) / 2)))
    return canvas
