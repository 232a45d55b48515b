"""Tables for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.scenario import OWN_PARTS
from stillwave.diagrams.traffic.studies.metrics import SHOWN, SHOWN_OF_VEHICLES
from stillwave.solvers.traffic.metrics import deviation
from stillwave.solvers.traffic.road import Freeway

# Single vehicles never reach the equilibrium, so r and the effort to get there say little.
_FIRST_FOR_VEHICLES = ("outcome", "wave_size", "stops", "hard_braking", "fuel", "time_spent", "longest_wait")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    first_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([first.ljust(first_width), *map(str.rjust, others, widths)]) for first, *others in rows]
    return "\n".join(line.rstrip() for line in lines)


def summary(road: Freeway, runs: Mapping[str, Result]) -> str:
    rows = [["", "r(1.1 t_F)", "r(2.1 t_F)", "r(end)", "least U (veh/h)", "greatest U (veh/h)"]]
    for name, result in runs.items():
        state = result["plant.state"]
        times = [1.1 * road.settling_time, 2.1 * road.settling_time, state.time[-1]]
        distances = np.interp(times, state.time, deviation(road, state), right=np.nan)
        outflow = 3600 * result["meter.outflow"].values
        rows.append([name, *map(number, [*distances, outflow.min(), outflow.max()])])
    return f"{aligned(rows)}\nr is the distance from the equilibrium, 1 at the start. t_F = {road.settling_time:.1f} s."


def metric_rows(metrics: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """Headings, units, and a row for each run."""
    given = {key for judged in metrics.values() for key in judged}
    shown = SHOWN | {key: display for key, display in SHOWN_OF_VEHICLES.items() if key in given}
    if given & SHOWN_OF_VEHICLES.keys():
        shown = {key: shown[key] for key in _FIRST_FOR_VEHICLES if key in shown} | shown
    rows = [
        ["", *(display.heading for display in shown.values())],
        ["", *(f"({display.unit})" if display.unit else "" for display in shown.values())],
    ]
    for name, judged in metrics.items():
        rows.append([name, *(_cell(judged.get(key, np.nan), display.factor) for key, display in shown.items())])
    return rows


def own_parts_notes(metrics: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A line to go under the table, for each run with parts of the user's."""
    return [f"{name} has the user's own {judged[OWN_PARTS]}" for name, judged in metrics.items() if OWN_PARTS in judged]


def number(value: float) -> str:
    if np.isnan(value):
        return "-"
    if 1000 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def _cell(value: str | float, factor: float) -> str:
    return value if isinstance(value, str) else number(value * factor)
