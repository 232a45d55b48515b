"""What reports are made from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.scenario import Scenario


class Run(NamedTuple):
    name: str
    scenario: Scenario
    result: Result
    metrics: Mapping[str, Any]


def caveats_of(runs: Sequence[Run]) -> list[str]:
    return [f"{run.name}: {caveat}" for run in runs for caveat in run.result.warnings]
