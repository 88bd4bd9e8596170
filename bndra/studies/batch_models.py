"""One study of many models, such as all the safety functions of a site."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bndra.errors import BndraError, BndraWarning, InputError, warn
from bndra.network.network import Network
from bndra.support import provenance
from bndra.support.progress import progress_bar
from bndra.support.results import Result, Row
from bndra.support.workers import spread


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BatchResult(Result):
    """The rows of each model's result under a column `model`, or one row with its `error`."""

    errors: Mapping[str, str]
    sources: tuple[Path, ...] = ()  # every file that was read
    _rows: Mapping[str, list[Row]]

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(self._rows)

    def rows(self) -> list[Row]:
        rows = [{"model": model} | row for model, found in self._rows.items() for row in found]
        return rows + [{"model": model, "error": error} for model, error in self.errors.items()]

    def summary(self) -> Row:
        return {"models": len(self._rows), "errors": len(self.errors)}


class _Outcome(NamedTuple):
    """What comes back from a worker: plain values, so that memory does not grow with the models' size."""

    rows: list[Row]
    engine: str = ""
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    sources: tuple[Path, ...] = ()


def study_files(
    files: Sequence[str],
    load: Callable[[Path], Network],
    study: Callable[[Network], Result],
    executor: Executor | None,
    progress: bool,
) -> BatchResult:
    tasks = [(file, os.getcwd()) for file in files]
    with progress_bar("models", len(files), progress) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", BndraWarning)  # they are issued below, each with its file
        outcomes = dict(
            zip(files, spread(partial(_study, load, study), tasks, executor, advance, _failed), strict=True)
        )
    answered = {file: outcome for file, outcome in outcomes.items() if outcome.error is None}
    notes = tuple(f"{file}: {note}" for file, outcome in answered.items() for note in outcome.warnings)
    errors = {file: outcome.error for file, outcome in outcomes.items() if outcome.error is not None}
    warn((*notes, *errors.values()))
    return BatchResult(
        errors=errors,
        sources=tuple(dict.fromkeys(file for outcome in outcomes.values() for file in outcome.sources)),
        _rows={file: outcome.rows for file, outcome in answered.items()},
        engine=", ".join(sorted({outcome.engine for outcome in answered.values()})),
        seed=next((outcome.seed for outcome in answered.values() if outcome.seed is not None), None),
        warnings=notes,
    )


def _study(
    load: Callable[[Path], Network], study: Callable[[Network], Result], task: tuple[str, str]
) -> _Outcome:
    with provenance.recording() as sources, provenance.bound_for():  # the caller sees to its output
        try:
            result = study(load(Path(task[1], task[0])))
            outcome = _Outcome(result.rows(), result.engine, result.seed, result.warnings)
        except Exception as error:
            outcome = _failed(task, error)
    return outcome._replace(sources=tuple(sources))


def _failed(task: tuple[str, str], error: Exception) -> _Outcome:
    file, folder = task
    if not isinstance(error, BndraError):
        return _Outcome([], error=f"{file}: {type(error).__name__}: {error}")
    if error.file is None or Path(error.file) == Path(folder, file):
        error.file = file
        return _Outcome([], error=str(error))
    return _Outcome([], error=f"{file}: {error}")


def model_files(
    paths: str | Path | Iterable[str | Path], suffixes: Sequence[str], is_model: Callable[[Path], bool] = bool
) -> list[str]:
    files: dict[str, None] = {}
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        found = sorted(filter(is_model, _below(path, suffixes))) if path.is_dir() else [path]
        if not found:
            remedy = f"Their names end in {', '.join(suffixes)}."
            raise InputError("the folder holds no model files", remedy, file=path)
        files.update(dict.fromkeys(map(str, found)))
    if not files:
        raise InputError("there are no models to study", "Give files or folders.")
    return list(files)


def _below(folder: Path, suffixes: Sequence[str]) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read the folder: {error.strerror}", file=error.filename)

    seen = set()
    for place, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(place)) in seen:  # a link may lead in a circle
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in names:
            if not name.startswith(".") and Path(name).suffix.lower() in suffixes:
                yield Path(place, name)
