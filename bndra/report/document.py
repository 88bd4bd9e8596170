"""The report: one self-contained page, with the verdict first."""

from __future__ import annotations

import datetime
import html
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from bndra.distributions import Distribution
from bndra.errors import BndraWarning, InputError, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.models.fault_tree import FaultTree
from bndra.network.network import Network
from bndra.report import inputs, sections
from bndra.report.assumptions import assumptions
from bndra.report.method import method
from bndra.report.page import CLOSING, Page, Points, Table, render
from bndra.report.question import Question
from bndra.report.sections.tables_read import tables_read
from bndra.report.style import moment, written
from bndra.support import files
from bndra.support.version import FORMAT_VERSION, VERSION

VERDICT = "Verdict"


def check_suffix(file: str | Path) -> str:
    """A slip of the hand must not write a page over a model."""
    if (suffix := Path(file).suffix.lower()) not in (".html", ".htm", ".xlsx"):
        remedy = "End the name in .html, which a browser prints to PDF, or in .xlsx for the tables."
        raise InputError("a report is an HTML page or a workbook", remedy, file=file)
    return suffix


@dataclass(frozen=True, repr=False)
class Report:
    """A page that needs no other file. A notebook shows it inline."""

    html: str
    warnings: tuple[str, ...]
    _page: Page = field(default_factory=Page, compare=False)
    _title: str = ""

    def save(self, file: str | Path) -> None:
        """Write the page as HTML, or its verdict and all its tables as an xlsx workbook.

        >>> bndra.report.report(tank).save("tank.xlsx")
        """
        if check_suffix(file) == ".xlsx":
            from bndra.report.workbook import workbook

            files.write(file, workbook(self._page, self._title))
        else:
            files.write(file, self.html)

    def __repr__(self) -> str:
        return f"<Report of {len(self.html):,} characters>"

    def _repr_html_(self) -> str:
        # In a frame of its own, so that its style stays out of the notebook.
        return f'<iframe srcdoc="{html.escape(self.html)}" style="width:100%;height:40em;border:0"></iframe>'


def report(
    network: Network,
    nodes: str | Sequence[str] | None = None,
    times: Time | Iterable[Time] | None = None,
    evidence: Evidence | None = None,
    *,
    plan: Any = None,
    as_of: Time | None = None,
    depth: int | None = None,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> Report:
    """A report on a model, with each study that suits it. `depth` folds its diagram.

    The rest is as for `query`, except that times may always be left out.
    """
    page = Page()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BndraWarning)  # they are issued below, once each
        question = Question.of(
            network, nodes, times, evidence, plan=plan, as_of=as_of, depth=depth, **options
        )
        sections.fill(page, question, progress)
    page.add("Inputs", *inputs.tables(network))
    tables_read(page, network.tables_read)
    page.assumptions[:0] = assumptions(question)
    uncertain = bool(network.hooks) or any(isinstance(x, Distribution) for x in network.parameters.values())
    page.methods = list(method(page, Options.of(options), bool(network.dynamic), uncertain))
    return finish(
        page,
        network.name or "Model",
        network.sources,
        _settings(page, question),
        (network.find(FaultTree) or FaultTree()).description,
    )


def finish(
    page: Page, title: str, sources: Mapping[Path, str], settings: Mapping[str, str], description: str = ""
) -> Report:
    """A page's sections, between its verdict and the closing ones. `sources` has each file's SHA-256."""
    page.add("Assumptions", Points(list(dict.fromkeys(page.assumptions))) if page.assumptions else "")
    page.add("Method and error", Points(list(dict.fromkeys(page.methods))) if page.methods else "")
    page.add("Warnings", Points([*page.warnings]) if page.warnings else "There are none.")
    page.add("Traceability", *_traceability(sources, settings))
    verdicts = sorted(dict.fromkeys(page.verdicts), key=lambda x: {False: 0, True: 1, None: 2}[x.met])
    page.add(VERDICT, *verdicts)
    order = dict.fromkeys([VERDICT, *(x for x in page.sections if x not in CLOSING), *CLOSING])
    page.sections = {name: page.sections[name] for name in order if name in page.sections}
    values = {
        "page": page,
        "title": title,
        "description": description,
        "version": VERSION,
        "format_version": FORMAT_VERSION,
    }
    warn(page.warnings)
    return Report(render("report.html", values), page.warnings, page, title)


def _settings(page: Page, question: Question) -> dict[str, str]:
    network, options = question.base, Options.of(question.options)
    times = question.times[-1:] if question.function and not question.own_times else question.times
    return {
        "Nodes": ", ".join(question.nodes) if question.own_nodes else "",
        "Times": ", ".join(moment(time, network.time_unit) for time in times[:24])
        + ", …" * (len(times) > 24),
        "Evidence": inputs.words(
            [
                words if isinstance(seen, str) else f"{words} with the likelihoods {inputs.words(seen)}"
                for words, seen in zip(question.findings, question.evidence.values(), strict=True)
            ]
        ),
        "Plan": "" if question.plan is None else inputs.words(question.plan),
        "Records as of": "" if question.as_of is None else moment(question.as_of, network.time_unit),
        "Changed since loading": ", ".join(inputs.changes(network)),
        "Engines": ", ".join(page.engines),
        "Seed": f"{options.seed}" + " (nothing was random)" * (not page.random),
        "Draws of uncertain parameters": f"{options.draws}" * page.random,
        "Histories": f"{options.histories or ''}",
        "Tolerance for ageing": written(options.tolerance),
    }


def _traceability(sources: Mapping[Path, str], settings: Mapping[str, str]) -> Iterator[Table | str]:
    made = {
        "Made by": f"bndra {VERSION}",
        "Made at": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
    }
    yield Table.of(
        "", [{"item": key, "value": value} for key, value in {**made, **settings}.items() if value]
    )
    if not sources:
        yield "The inputs were given in Python, so there is no file to identify them."
        return
    folder = next(iter(sources)).parent
    hashes = [{"File": _relative(file, folder), "SHA-256": digest} for file, digest in sources.items()]
    yield Table.of("Files read", hashes, verbatim=True, most=len(hashes))


def _relative(file: Path, folder: Path) -> str:
    return Path(os.path.relpath(file, folder)).as_posix() if file.anchor == folder.anchor else str(file)
