"""Sweeping a function that builds a diagram."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.sweeps.case_store import Outcome
from stillwave.diagrams.sweeps.cases import Case, Cases
from stillwave.diagrams.sweeps.sweep import Runner
from stillwave.solvers.checks import InputError, Number, suggestion

Measure = Callable[[Result], Mapping[str, Any]]


def function_runner(
    build: Callable[..., Diagram], cases: Cases, until: float | None, measure: Measure | None
) -> Runner:
    """A misspelt key should stop the sweep at once, not fill its table."""
    if until is None or measure is None:
        raise InputError("A sweep over a function needs `until`, and a `measure` that turns a result into numbers.")
    Number("s", at_least=0).check("until", until)
    _require_parameters(build, cases.keys)
    return functools.partial(_run_diagram, build, until, measure)


def as_outcome(measured: Mapping[str, Any]) -> Outcome:
    """The row of a case that ran to its end."""
    values = {str(name): value if isinstance(value, str) else float(value) for name, value in measured.items()}
    return {"status": "ok", "reason": "", **values}


def _run_diagram(build: Callable[..., Diagram], until: float, measure: Measure, case: Case) -> Outcome:
    result = build(**case).run(until)
    return as_outcome(measure(result))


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
