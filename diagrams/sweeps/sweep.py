"""Hundreds of variations of one loop, as one table."""

import contextlib
import functools
import importlib.metadata
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.engine.progress import progress
from stillwave.diagrams.errors import quietly
from stillwave.diagrams.files import PathLike, require_writable, write_csv
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.sweeps.case_store import CaseStore, Outcome
from stillwave.diagrams.sweeps.cases import Case, Cases, cases_of
from stillwave.diagrams.sweeps.fingerprint import Survey
from stillwave.diagrams.sweeps.job import Job, forget_results
from stillwave.diagrams.sweeps.origin import release
from stillwave.diagrams.sweeps.references import Unknowable
from stillwave.diagrams.sweeps.workers import run_all
from stillwave.diagrams.traffic.scenarios.judging import verdict_on
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.traffic.studies.metrics import metrics
from stillwave.diagrams.units import split_quantity
from stillwave.solvers.checks import Count, InputError, Number, StillwaveWarning, suggestion
from stillwave.solvers.traffic.verdict import NOT_STABILISED, TOO_SHORT, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measure = Callable[[Result], Mapping[str, Any]]
Runner = Callable[[Case], Outcome]
_NUMERICS = ("numba", "numpy", "scipy")
_MOST_TRIES = 300  # cases that are tried before a sweep is refused for having no valid one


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
        from stillwave.diagrams.sweeps.heat_map import sweep_figure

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
    out: a folder in which each finished case is kept at once. Cases found there are not run again, unless
        something that decides them has changed.
    workers: local processes, by default one a core. client: a Dask client or a scheduler's address, to use instead.
    """
    cases = cases_of(grid or {}, random or {}, samples, seed)
    if workers is not None:
        Count(1, 1024).check("workers", workers)
    run = _runner(target, cases, until, measure)
    store = None if out is None else CaseStore(Path(out))
    if store:
        require_writable(store.folder)

    listed = list(cases)
    survey = Survey()
    keys, doubts = _keys(survey, run, listed)
    forget_results(survey)
    outcomes = {key: outcome for key in keys if store and key not in doubts and (outcome := store.load(key))}
    waiting = {key: case for key, case in zip(keys, listed, strict=True) if key not in outcomes}
    told: set[str] = set()

    job = Job.of(run, survey.imported)
    results = run_all(job, waiting.items(), workers or -1, client, fresh=bool(survey.imported or doubts))
    with progress(len(set(keys)), "cases") as show, contextlib.closing(results):
        for key, finished in results:
            outcomes[key] = finished.outcome
            doubt = doubts.get(key) or finished.unseen
            if store and finished.lasting and not doubt:
                store.save(key, waiting[key], finished.outcome, finished.files)
            caveat = finished.difference or (_not_kept(doubt) if store and doubt else "")
            if caveat and caveat not in told:
                told.add(caveat)
                warnings.warn(caveat, StillwaveWarning, stacklevel=2)
            if show:
                show(len(outcomes))
    return Sweep(cases.keys, [case | outcomes[key] | case for key, case in zip(keys, listed, strict=True)])


def _keys(survey: Survey, run: Runner, cases: list[Case]) -> tuple[list[str], dict[str, str]]:
    """Each case's fingerprint. One that has none gets its number, and the reason under that key."""
    numbers = [f"case {number}" for number in range(len(cases))]
    try:
        common = survey.fingerprint(run, release(), sys.version_info[:2], *map(importlib.metadata.version, _NUMERICS))
    except Unknowable as reason:
        return numbers, dict.fromkeys(numbers, str(reason))
    keys, doubts = [], {}
    for number, case in zip(numbers, cases, strict=True):
        try:
            keys.append(survey.fingerprint(common, case))
        except Unknowable as reason:
            keys.append(number)
            doubts[number] = str(reason)
    return keys, doubts


def _not_kept(doubt: str) -> str:
    return (
        f"Cases of this sweep are not kept, and will run again: what decides them cannot be known, because {doubt}. "
        "To make it resumable, do that once outside the swept code, and pass in plain values."
    )


def _runner(
    target: Scenario | PathLike | Callable[..., Diagram], cases: Cases, until: float | None, measure: Measure | None
) -> Runner:
    """A misspelt key should stop the sweep at once, not fill its table."""
    if callable(target):
        if until is None or measure is None:
            raise InputError("A sweep over a function needs `until`, and a `measure` that turns a result into numbers.")
        Number("s", at_least=0).check("until", until)
        _require_parameters(target, cases.keys)
        return functools.partial(_run_diagram, target, until, measure)
    if until is not None:
        raise InputError("A scenario has its own duration. Set run.duration in place of `until`.")
    scenario = as_scenario(target)
    _require_a_valid_case(scenario, cases)
    return functools.partial(_run_scenario, scenario, measure)


def _require_parameters(build: Callable[..., Diagram], keys: tuple[str, ...]) -> None:
    for follow_wrapped in (False, True):  # a decorator that takes **keywords hands them on
        try:
            parameters = inspect.signature(build, follow_wrapped=follow_wrapped).parameters
        except (TypeError, ValueError):
            return
        if all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
            for key in keys:
                if key not in parameters:
                    raise InputError(f"The swept function has no parameter {key!r}. {suggestion(key, parameters)}")
            return


def _require_a_valid_case(scenario: Scenario, cases: Cases) -> None:
    errors = []
    for case in cases.spread(_MOST_TRIES):
        try:
            with quietly():
                scenario.changed(case)
            return
        except InputError as error:
            if any(str(error).startswith(f"Unknown key {key}.") for key in cases.keys):
                raise  # no other value can mend that
            errors.append(error)
    raise errors[0]


def _run_diagram(build: Callable[..., Diagram], until: float, measure: Measure, case: Case) -> Outcome:
    return _row(measure(build(**case).run(until)), None)


def _run_scenario(base: Scenario, measure: Measure | None, case: Case) -> Outcome:
    scenario = base.changed(case)
    result = scenario.run()
    measured = measure(result) if measure else metrics(scenario.road, result)
    return _row(measured, verdict_on(scenario.road, result))


def _row(measured: Mapping[str, Any], verdict: Verdict | None) -> Outcome:
    """The case's part of its row. A function's run has a verdict only if its measure gives an outcome."""
    values = {str(name): value if isinstance(value, str) else float(value) for name, value in measured.items()}
    verdict = verdict or Verdict(str(values.get("outcome")), reason="r is growing, or is not falling.")
    if verdict.outcome == NOT_STABILISED:
        return {"status": "diverged", "reason": verdict.reason, **values}
    return {"status": "ok", "reason": "The run is too short to tell." if verdict.outcome == TOO_SHORT else "", **values}
