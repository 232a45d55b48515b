"""The figures by which a run is judged."""

from typing import Any

import numpy as np

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.judging import verdict_on
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.metrics import deviation, discomfort
from stillwave.solvers.traffic.road import Freeway

# For each metric: its heading, the unit in which it is shown, and the factor from SI to that unit.
SHOWN = {
    "outcome": ("outcome", "", 1.0),
    "final_deviation": ("r(end)", "", 1.0),
    "settling_time": ("settled at", "s", 1.0),
    "time_spent": ("time spent", "veh h", 1 / 3600),
    "throughput": ("throughput", "veh/h", 3600.0),
    "discomfort": ("discomfort", "m/s^2", 1.0),
    "effort": ("effort", "veh/h", 3600.0),
    "time_at_limits": ("at limits", "s", 1.0),
}


def metrics(road: Freeway, result: Result) -> dict[str, Any]:
    """Judge a run whose blocks are named plant and meter. All in SI units.

    outcome: "settled", "decaying", "not stabilised" or "too short to tell". final_deviation: r at the end.
    settling_time: from when r stays at or below 0.05, or on its noise floor; NaN unless the run settled.
    time_spent: on the road and waiting to enter it.
    throughput: the mean outflow. discomfort: the vehicles' root mean square acceleration.
    effort: the root mean square of the U applied. time_at_limits: for how long the meter could not follow.
    """
    state, outflow = result["plant.state"], result["meter.outflow"]
    r, duration = deviation(road, state), float(outflow.time[-1] - outflow.time[0]) or np.nan
    verdict = verdict_on(road, result)

    def held(values: Array) -> float:
        return float(values[:-1] @ np.diff(outflow.time))

    spent = (state.values[:, ::2].sum(axis=1) @ trapezoid_weights(state.x)) @ trapezoid_weights(state.time)
    for queue in ("meter.queue", "meter.spillback", "plant.waiting"):
        spent += result[queue].values @ trapezoid_weights(outflow.time) if queue in result else 0.0
    crossed = (
        result["plant.crossed"].values[1:] @ np.diff(outflow.time)
        if "plant.crossed" in result
        else held(outflow.values)
    )
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging run may square to infinity
        return {
            "outcome": verdict.outcome,
            "final_deviation": float(r[-1]),
            "settling_time": verdict.settling_time,
            "time_spent": float(spent),
            "throughput": road.flow + float(crossed) / duration,
            "discomfort": discomfort(state.time, state),
            "effort": float(np.sqrt(held(outflow.values**2) / duration)),
            "time_at_limits": held(result["meter.at_limit"].values) if "meter.at_limit" in result else np.nan,
        }
