"""Tables for a terminal."""

from collections.abc import Mapping, Sequence

import numpy as np

from stillwave.diagrams.results.result import Result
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
        shown = ["-" if np.isnan(value) else f"{value:.3g}" for value in values]
        rows.append([name, *shown, f"{outflow.min():.5g}", f"{outflow.max():.5g}"])
    return f"{aligned(rows)}\nr is the distance from the equilibrium, 1 at the start. t_F = {road.settling_time:.1f} s."
