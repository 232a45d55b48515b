"""Tables for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.studies.metrics import SHOWN
from stillwave.solvers.traffic.metrics import deviation
from stillwave.solvers.traffic.road import Freeway


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def summary(road: Freeway, runs: Mapping[str, Result]) -> str:
    rows = [["", "r(1.1 t_F)", "r(2.1 t_F)", "r(end)", "least U (veh/h)", "greatest U (veh/h)"]]
    for name, result in runs.items():
        state, outflow = result["plant.state"], 3600 * result["meter.outflow"].values
        times = [1.1 * road.settling_time, 2.1 * road.settling_time, state.time[-1]]
        values = np.interp(times, state.time, deviation(road, state), right=np.nan)
        rows.append([name, *map(number, [*values, outflow.min(), outflow.max()])])
    return f"{aligned(rows)}\nr is the distance from the equilibrium, 1 at the start. t_F = {road.settling_time:.1f} s."


def metric_rows(metrics: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """Headings, units, and a row for each run."""
    rows = [
        ["", *(heading for heading, _, _ in SHOWN.values())],
        ["", *(unit and f"({unit})" for _, unit, _ in SHOWN.values())],
    ]
    for name, row in metrics.items():
        rows.append([name, *(row[key] if key == "outcome" else number(row[key] * SHOWN[key][2]) for key in SHOWN)])
    return rows


def number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
