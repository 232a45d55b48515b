"""Several variants of one scenario, side by side."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs

from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.files import PathLike, write_csv, writing
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.reports.runs import Run, caveats_of, speed_notes
from stillwave.diagrams.traffic.reports.tables import aligned, metric_rows, own_parts_notes
from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.traffic.studies.metrics import SHOWN, metrics, own_parts
from stillwave.solvers.checks import InputError, StillwaveWarning
from stillwave.solvers.hyperbolic.effort import FORECAST

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Comparison:
    """What `compare` gives. Print it for the table of metrics.

    Attributes:
        scenarios: Each variant's scenario, by the variant's name.
        results: Each variant's result. One that broke off has its result so far, with the reason among its warnings.
        metrics: Each variant's `metrics`. One that broke off has the outcome "broke off", and NaN for the rest.

    Example:
        >>> from stillwave.diagrams import compare, load_scenario
        >>> scenario = load_scenario("one-class", {"plant.cells": 10, "run.duration": "10 s"})
        >>> comparison = compare(scenario, ["none", "alinea"])
        >>> comparison.metrics["none"]["effort"]
        0.0
        >>> comparison.to_csv("comparison.csv")
    """

    scenarios: Mapping[str, Scenario]
    results: Mapping[str, Result] = attrs.field(repr=False)
    metrics: Mapping[str, Mapping[str, Any]] = attrs.field(repr=False)

    @property
    def warnings(self) -> list[str]:
        """The caveats of all runs, each after its variant's name."""
        return caveats_of(self._runs())

    def __str__(self) -> str:
        notes = [*speed_notes(self._runs()), *own_parts_notes(self.metrics)]
        return "\n".join([aligned(metric_rows(self.metrics)), *notes])

    def plot(self) -> "Figure":
        """The distance :math:`r(t)` on a log scale, above the :math:`U(t)` that was applied and the meter's range.

        Where a variant acts on speeds, a panel between the two shows the wave size over time.
        """
        from stillwave.diagrams.traffic.reports.figures import loops_figure

        return loops_figure(self._runs())

    def to_html(self, path: PathLike) -> None:
        """Write a report on one page that needs no network, with each scenario in full so that it can be run again.

        Args:
            path: The file; it is replaced whole or not at all.
        """
        from stillwave.diagrams.traffic.reports.page import page

        content = page(self._runs()).encode()
        with writing(path) as file:
            file.write(content)

    def to_csv(self, path: PathLike) -> None:
        """Write the metrics, in SI units, with a row for each variant.

        Args:
            path: The file; it is replaced whole or not at all.
        """
        columns = dict.fromkeys(key for judged in self.metrics.values() for key in judged)
        rows = [[name, *(judged.get(key, "") for key in columns)] for name, judged in self.metrics.items()]
        write_csv(path, [["variant", *columns], *rows])

    def _runs(self) -> list[Run]:
        return [Run(name, self.scenarios[name], result, self.metrics[name]) for name, result in self.results.items()]


def compare(
    scenario: Scenario | PathLike, variants: Mapping[str, Mapping[str, Any]] | Iterable[str] | None = None
) -> Comparison:
    """Run variants of a scenario, and judge each by the same `metrics`.

    Every variant is checked and wired before the first one runs.

    Args:
        scenario: A scenario, or its name or file.
        variants: For each name, its overrides as in `load_scenario`, where a block of your own may stand for a table.
            Or a list of kinds of controller. By default, every kind of controller that needs no further key, but
            for the planner.

    Returns:
        The scenarios, results and metrics, with their table, figure and report.

    Example:
        >>> from stillwave.blocks import OpenLoop
        >>> from stillwave.diagrams import compare, load_scenario
        >>> scenario = load_scenario("one-class", {"plant.cells": 10, "run.duration": "10 s"})
        >>> comparison = compare(scenario, {"paper's": {}, "mine": {"controller": OpenLoop(0.01)}})
        >>> round(comparison.metrics["mine"]["effort"], 9)
        0.01
        >>> comparison.metrics["mine"]["own_parts"]
        'controller: OpenLoop(value=0.01)'
    """
    base = as_scenario(scenario)
    if not isinstance(variants, Mapping):
        variants = {kind: {"controller.kind": kind} for kind in _kinds(base, variants)}
    if not variants:
        raise InputError("There is nothing to compare. Name at least one variant.")
    scenarios = {name: _variant(base, name, overrides) for name, overrides in variants.items()}
    runs = [_run(name, variant) for name, variant in scenarios.items()]
    for caveat in caveats_of(runs):
        if FORECAST not in caveat:  # that was told before its run
            warnings.warn(caveat, StillwaveWarning, stacklevel=2)
    return Comparison(scenarios, {run.name: run.result for run in runs}, {run.name: run.metrics for run in runs})


def _kinds(base: Scenario, asked: Iterable[str] | None) -> list[str]:
    if asked is None:
        given = base.tables.get("controller", {})
        return [
            kind
            for kind, built in base._refreshed().kinds.every("controller").items()
            if all(name in given for name, key in keys_of(built).items() if key.is_required)
            and (kind != "planner" or given.get("kind") == kind)  # it takes many times as long as all the others
        ]
    kinds = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    if not all(isinstance(kind, str) for kind in kinds):
        raise InputError('A variant with a block of your own needs a name: {"mine": {"controller": block}}.')
    return kinds


def _variant(base: Scenario, name: str, overrides: Mapping[str, Any]) -> Scenario:
    try:
        with quietly():  # keys for one kind of controller are bound to be idle in the others
            variant = base.changed(overrides)
        variant.diagram()
    except InputError as error:
        raise InputError(f"Variant {name!r}: {error}") from None
    return variant


def _run(name: str, scenario: Scenario) -> Run:
    try:
        with quietly(but=FORECAST):
            result = scenario.run()
    except SimulationError as error:
        so_far = attrs.evolve(error.result, warnings=(*error.result.warnings, str(error)))
        unknown = dict.fromkeys(SHOWN, float("nan"))
        return Run(name, scenario, so_far, {**unknown, "outcome": "broke off", **own_parts(so_far)})
    return Run(name, scenario, result, metrics(scenario.road, result))
