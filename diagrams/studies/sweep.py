"""Hundreds of variations of one loop, as one table."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from stillwave.blocks.extras import MissingExtra
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.engine.progress import progress
from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.files import PathLike, require_writable, write_csv
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.results.storage import version
from stillwave.diagrams.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.studies.case_store import Outcome, load_outcome, save_outcome
from stillwave.diagrams.studies.cases import Case, cases_of
from stillwave.diagrams.studies.fingerprint import fingerprint
from stillwave.diagrams.studies.metrics import metrics
from stillwave.diagrams.studies.workers import run_all
from stillwave.diagrams.units import split_quantity
from stillwave.solvers.checks import Count, InputError, Number
from stillwave.solvers.traffic.metrics import NOT_STABILISED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measure = Callable[[Result], Mapping[str, Any]]


@attrs.frozen(eq=False)
class Sweep:
    """A row for each case: the swept `keys`, status ("ok", "diverged" or "failed"), reason and metrics."""

    keys: tuple[str, ...]
    rows: Sequence[Mapping[str, Any]] = attrs.field(repr=False)

    def column(self, name: str) -> tuple[str, list[Any]]:
        """Its heading and values. Quantities that share a unit become numbers, and the unit goes into the heading."""
        values = [row.get(name) for row in self.rows]
        parts = [split_quantity(value) for value in values]
        units = {part and part[1] for part in parts}
        if name in self.keys and len(units) == 1 and (unit := units.pop()):
            return f"{name} ({unit})", [part and part[0] for part in parts]
        return name, values

    def to_csv(self, path: PathLike) -> None:
        headings, columns = zip(
            *map(self.column, dict.fromkeys(name for row in self.rows for name in row)), strict=True
        )
        write_csv(path, [headings, *zip(*columns, strict=True)])

    def plot(self, metric: str | None = None) -> "Figure":
        """A heat map of one metric, by default the first, over the first two keys: the median over any others."""
        from stillwave.diagrams.reports.heat_map import sweep_figure

        return sweep_figure(self, metric)


def sweep(
    target: Scenario | PathLike | Callable[..., Diagram],
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    random: Mapping[str, tuple[Any, Any]] | None = None,
    samples: int = 100,
    seed: int = 0,
    until: float | None = None,
    measure: Measure | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
) -> Sweep:
    """Run every point of `grid` with each of `samples` even draws from the ranges in `random`.

    target: a scenario, whose keys are swept; or a function from the swept values to a diagram, which runs to `until`.
    measure: from a result to named numbers; for a scenario, by default its `metrics`.
    out: a folder in which each finished case is kept at once. Cases found there are not run again.
    workers: local processes, by default one a core. client: a Dask client or a scheduler's address, to use instead.
    """
    cases = cases_of(grid or {}, random or {}, samples, seed)
    if workers is not None:
        Count(1, 1024).check("workers", workers)
    job = functools.partial(_outcome, _runner(target, cases, until, measure))
    common, folder = fingerprint(job, version()), None if out is None else Path(out)
    keys, outcomes = [fingerprint(common, case) for case in cases], dict[str, Outcome]()
    if folder:
        require_writable(folder)
        outcomes = {key: outcome for key in keys if (outcome := load_outcome(folder, key))}
    waiting = {key: case for key, case in zip(keys, cases, strict=True) if key not in outcomes}

    with (
        progress(len(set(keys)), "cases") as show,
        contextlib.closing(run_all(job, waiting.items(), workers or -1, client)) as finished,
    ):
        for key, (outcome, lasting) in finished:
            outcomes[key] = outcome
            if folder and lasting:
                save_outcome(folder, key, waiting[key], outcome)
            if show:
                show(len(outcomes))
    return Sweep(tuple(cases[0]), [case | outcomes[key] | case for key, case in zip(keys, cases, strict=True)])


def _runner(
    target: Scenario | PathLike | Callable[..., Diagram],
    cases: list[Case],
    until: float | None,
    measure: Measure | None,
) -> Callable[[Case], Mapping[str, Any]]:
    if callable(target):
        if until is None or measure is None:
            raise InputError("A sweep over a function needs `until`, and a `measure` that turns a result into numbers.")
        Number("s", at_least=0).check("until", until)
        return functools.partial(_run_diagram, target, until, measure)
    if until is not None:
        raise InputError("A scenario has its own duration. Set run.duration in place of `until`.")
    scenario, errors = as_scenario(target), []
    for case in cases:  # a misspelt key should stop the sweep at once, not fill its table
        try:
            with quietly():
                scenario.changed(case)
            return functools.partial(_run_scenario, scenario, measure)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _run_diagram(build: Callable[..., Diagram], until: float, measure: Measure, case: Case) -> Mapping[str, Any]:
    return measure(build(**case).run(until))


def _run_scenario(base: Scenario, measure: Measure | None, case: Case) -> Mapping[str, Any]:
    scenario = base.changed(case)
    result = scenario.run()
    return measure(result) if measure else metrics(scenario.road, result)


def _outcome(run: Callable[[Case], Mapping[str, Any]], case: Case) -> tuple[Outcome, bool]:
    """The case's part of its row, and whether a second try would give the same."""
    try:
        with quietly():
            measured = {
                str(name): value if isinstance(value, str) else float(value) for name, value in run(case).items()
            }
    except MissingExtra:
        raise
    except Exception as error:
        diverged = isinstance(error, SimulationError) and error.diverged
        reason = str(error) if isinstance(error, InputError | SimulationError) else f"{type(error).__name__}: {error}"
        return {"status": "diverged" if diverged else "failed", "reason": reason}, not isinstance(
            error, OSError | MemoryError
        )
    if measured.get("outcome") == NOT_STABILISED:
        return {"status": "diverged", "reason": "r is above 0.05 at the end, and is not falling.", **measured}, True
    return {"status": "ok", "reason": "", **measured}, True
