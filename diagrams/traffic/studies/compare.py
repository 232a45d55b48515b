"""Several variants of one scenario, side by side."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs

from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.files import PathLike, write_csv, writing
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.reports.tables import aligned, metric_rows
from stillwave.diagrams.traffic.scenarios.loop import KINDS
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, as_scenario
from stillwave.diagrams.traffic.studies.metrics import SHOWN, metrics
from stillwave.solvers.checks import InputError, StillwaveWarning
from stillwave.solvers.hyperbolic.effort import FORECAST

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Comparison:
    """Each variant's scenario, result and metrics, by its name. Print it for the table."""

    scenarios: Mapping[str, Scenario]
    results: Mapping[str, Result] = attrs.field(repr=False)
    metrics: Mapping[str, Mapping[str, Any]] = attrs.field(repr=False)

    @classmethod
    def _of(cls, scenarios: Mapping[str, Scenario]) -> "Comparison":
        """Run them all. One that breaks off keeps its result so far, with the reason among its warnings."""
        results, judged = {}, {}
        for name, scenario in scenarios.items():
            try:
                with quietly(but=FORECAST):
                    results[name] = scenario.run()
                judged[name] = metrics(scenario.road, results[name])
            except SimulationError as error:
                results[name] = attrs.evolve(error.result, warnings=(*error.result.warnings, str(error)))
                judged[name] = dict.fromkeys(SHOWN, float("nan")) | {"outcome": "broke off"}
        return cls(scenarios, results, judged)

    @property
    def warnings(self) -> list[str]:
        return [f"{name}: {caveat}" for name, result in self.results.items() for caveat in result.warnings]

    def __str__(self) -> str:
        return aligned(metric_rows(self.metrics))

    def plot(self) -> "Figure":
        """r(t) on a log scale, above U(t) and the meter's range."""
        from stillwave.diagrams.traffic.reports.figures import loops_figure

        return loops_figure(self.scenarios, self.results)

    def to_html(self, path: PathLike) -> None:
        """A report on one page that needs no network, with each scenario in full so that it can be run again."""
        from stillwave.diagrams.traffic.reports.page import page

        content = page(self).encode()
        with writing(path) as file:
            file.write(content)

    def to_csv(self, path: PathLike) -> None:
        """The metrics, in SI units."""
        write_csv(path, [["variant", *SHOWN], *([name, *row.values()] for name, row in self.metrics.items())])


def compare(
    scenario: Scenario | PathLike, variants: Mapping[str, Mapping[str, Any]] | Iterable[str] | None = None
) -> Comparison:
    """Run variants of a scenario: names with their overrides, or kinds of controller; by default, every kind."""
    base = as_scenario(scenario)
    if not isinstance(variants, Mapping):
        kinds = KINDS["controller"] if variants is None else [variants] if isinstance(variants, str) else variants
        variants = {kind: {"controller.kind": kind} for kind in kinds}
    if not variants:
        raise InputError("There is nothing to compare. Name at least one variant.")
    scenarios = {}
    for name, overrides in variants.items():
        try:
            with quietly():  # keys for one kind of controller are bound to be idle in the others
                scenarios[name] = base.changed(overrides)
            scenarios[name].diagram()
        except InputError as error:
            raise InputError(f"Variant {name!r}: {error}") from None
    comparison = Comparison._of(scenarios)
    for caveat in comparison.warnings:
        if FORECAST not in caveat:
            warnings.warn(caveat, StillwaveWarning, stacklevel=2)
    return comparison
