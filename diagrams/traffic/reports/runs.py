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


def scenario_caveats(scenarios: Mapping[str, Scenario]) -> list[str]:
    """Each sentence once; after the names of its variants, unless they all have it."""
    notes = []
    for caveat in dict.fromkeys(each for scenario in scenarios.values() for each in scenario.caveats):
        names = [name for name, scenario in scenarios.items() if caveat in scenario.caveats]
        whose = "" if len(names) == len(scenarios) else f" for {'; '.join(names)}"
        notes.append(caveat_line(caveat, whose))
    return notes


def caveat_line(caveat: str, whose: str = "") -> str:
    """It comes from a file, so it loses whatever would steer a terminal."""
    shown = "".join(letter if letter.isprintable() else " " for letter in caveat)
    return f"Caveat{whose}: {shown}"


def speed_notes(runs: Sequence[Run]) -> list[str]:
    """A variant is often named for its controller alone, so one called "none" may still have advice."""
    notes = []
    for table, what in (("advice", "speed advice"), ("speed_limit", "speed limits")):
        names = [run.name for run in runs if table in run.scenario._checked.actuators]
        if names and len(runs) > 1:
            notes.append(f"With {what}: {'; '.join(names)}.")
    return notes
