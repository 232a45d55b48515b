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

    @property
    def acts_on_speeds(self) -> bool:
        return bool(self.scenario._checked.actuators)


def caveats_of(runs: Sequence[Run]) -> list[str]:
    return [f"{run.name}: {caveat}" for run in runs for caveat in run.result.warnings]


def speed_notes(runs: Sequence[Run]) -> list[str]:
    """A variant is often named for its controller alone, so one called "none" may still have advice."""
    notes = []
    for table, what in (("advice", "speed advice"), ("speed_limit", "speed limits")):
        names = [run.name for run in runs if table in run.scenario._checked.actuators]
        if names and len(runs) > 1:
            notes.append(f"With {what}: {'; '.join(names)}.")
    return notes
