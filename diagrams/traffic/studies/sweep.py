"""`sweep`: a scenario's keys, or a function's parameters, handed to the general machinery in `diagrams/sweeps`."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.errors import quietly
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.sweeps.case_store import Outcome
from stillwave.diagrams.sweeps.cases import Case, Cases, cases_of
from stillwave.diagrams.sweeps.function import Measure, as_outcome, function_runner
from stillwave.diagrams.sweeps.sweep import WORKERS, Runner, run_cases
from stillwave.diagrams.sweeps.table import Sweep
from stillwave.diagrams.traffic.scenarios.draft import Draft
from stillwave.diagrams.traffic.scenarios.judging import verdict_on
from stillwave.diagrams.traffic.scenarios.kinds import HANDED, LAW
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.traffic.scenarios.vetting import caveats_on
from stillwave.diagrams.traffic.studies.metrics import SHOWN, SHOWN_OF_VEHICLES, metrics
from stillwave.solvers.checks import InputError, StillwaveWarning
from stillwave.solvers.traffic.verdict import NOT_STABILISED, TOO_SHORT

_MOST_TRIES = 300  # cases that are tried before a sweep is refused for having no valid one
_CASES_FOR_CAVEATS = 20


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
    """Run every point of a grid with each of some random draws: up to 100,000 cases, in parallel.

    A case that diverges or fails gets a row that says so, and the sweep goes on.

    Args:
        target: A scenario, or its name or file, whose keys are swept. Or a function that takes the swept values by
            name and returns a diagram.
        grid: The values of each key, such as {"meter.delay": ["0 s", "5 s"]}. For a whole table they may be blocks
            or functions of the road, as in `load_scenario`.
        random: The two ends of each key's range, such as {"meter.delay": ("0 s", "5 s")}. Draws are uniform.
        samples: How many draws there are, if `random` is given.
        seed: Of the draws. A longer sweep starts with the draws of a shorter one.
        until: For a function: how long each diagram runs, in s.
        measure: From a result to named numbers. A function needs it; for a scenario it is by default `metrics`.
        out: A folder in which each finished case is kept at once. Cases found there are not run again, unless
            something that decides them has changed.
        workers: How many local processes to use; by default one a core.
        client: A Dask client or a scheduler's address, to use in their place.

    Returns:
        A row for each case.

    Raises:
        InputError: Before anything runs, for a misspelt key or if no case is valid.

    Example:
        >>> from stillwave.blocks import Gain, Integrator
        >>> from stillwave.diagrams import Diagram, sweep
        >>> def decay(rate):
        ...     level = Integrator(1.0)
        ...     loop = Diagram()
        ...     loop.chain(level, Gain(-rate), level)
        ...     return loop
        >>> def last(result):
        ...     return {"end": result["integrator.output"].values[-1]}
        >>> table = sweep(decay, {"rate": [1, 2]}, until=1, measure=last, workers=1)
        >>> [round(row["end"], 4) for row in table.rows]  # exp(-rate)
        [0.3679, 0.1353]
    """
    cases = cases_of(grid or {}, random or {}, samples, seed)
    if workers is not None:
        WORKERS.check("workers", workers)
    run: Runner
    if callable(target):
        run = functools.partial(_run_function, function_runner(target, cases, until, measure))
    elif until is not None:
        raise InputError("A scenario has its own duration. Set run.duration in place of `until`.")
    else:
        run = _scenario_runner(as_scenario(target), cases, measure)
    return Sweep(cases.keys, run_cases(run, cases, out, workers, client), SHOWN | SHOWN_OF_VEHICLES)


def _scenario_runner(scenario: Scenario, cases: Cases, measure: Measure | None) -> Runner:
    _require_a_valid_case(scenario, cases)
    _warn_of_own_parts(scenario, cases)
    base = scenario._refreshed()
    # An installed kind is loaded here, so that its code is in the cases' fingerprints.
    for table, kind in _swept_kinds(cases):
        with contextlib.suppress(InputError):
            base.kinds.find(table, kind)
    return functools.partial(_run_scenario, attrs.evolve(base, kinds=base.kinds.refreshed()), measure)


def _require_a_valid_case(scenario: Scenario, cases: Cases) -> None:
    errors = []
    for case in cases.spread(_MOST_TRIES):
        try:
            _caveats_of(scenario, case)
            return
        except InputError as error:
            is_misspelt = any(str(error).startswith(f"Unknown key {key}.") for key in cases.keys)
            if is_misspelt and not HANDED.keys() & set(cases.keys):  # another swept block might have the key
                raise
            errors.append(error)
    raise errors[0]


def _warn_of_own_parts(scenario: Scenario, cases: Cases) -> None:
    """Cases run quietly, but a block that does not follow the swept keys would make the whole table misleading."""
    caveats: dict[str, None] = {}
    for case in cases.spread(_CASES_FOR_CAVEATS):
        with contextlib.suppress(Exception):  # its row will say so
            caveats |= dict.fromkeys(_caveats_of(scenario, case))
    for caveat in caveats:
        warnings.warn(caveat, StillwaveWarning, stacklevel=4)


def _caveats_of(scenario: Scenario, case: Case) -> list[str]:
    """It raises for a case that is not valid. Our own blocks are not built for that."""
    with quietly():
        changed = scenario.changed(case)
        return caveats_on(changed._parts, changed.diagram()) if changed._checked.has_users_parts else []


def _swept_kinds(cases: Cases) -> Iterable[tuple[str, object]]:
    for table in HANDED:
        for kind in cases.axes.get(f"{table}.kind", ()):
            yield table, kind
        for keys in cases.axes.get(table, ()):
            if isinstance(keys, Mapping):
                yield table, keys.get("kind")
    for key, words in cases.axes.items():
        if key.endswith(f".{LAW}"):
            yield from ((LAW, word) for word in words)


def _run_scenario(base: Draft, measure: Measure | None, case: Case) -> Outcome:
    scenario = Scenario("case", base.changed(case))
    result = scenario.run()
    measured = measure(result) if measure else metrics(scenario.road, result)
    verdict = verdict_on(scenario.road, result)
    return as_outcome(_status(verdict.outcome, verdict.reason) | dict(measured))


def _run_function(run: Runner, case: Case) -> Outcome:
    """A function's run has a verdict only if its measure gives an outcome, as `metrics` does."""
    row = run(case)
    return row | _status(row.get("outcome"), "r is growing, or is not falling.")


def _status(outcome: object, why_not_stabilised: str) -> dict[str, str]:
    if outcome == NOT_STABILISED:
        return {"status": "diverged", "reason": why_not_stabilised}
    if outcome == TOO_SHORT:
        return {"reason": "The run is too short to tell."}
    return {}
