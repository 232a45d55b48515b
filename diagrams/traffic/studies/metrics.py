"""The figures by which a run is judged."""

from typing import Any

import numpy as np

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.sweeps.display import Display
from stillwave.diagrams.traffic.scenarios.judging import driven_until, verdict_on
from stillwave.diagrams.traffic.scenarios.scenario import OWN_PARTS
from stillwave.diagrams.traffic.scenarios.vetting import QUEUES
from stillwave.diagrams.traffic.studies.vehicle_metrics import vehicle_metrics
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.metrics import deviation, discomfort
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.waviness import wave_size, wave_size_about_trend

SHOWN = {
    "outcome": Display("outcome"),
    "final_deviation": Display("r(end)"),
    "settling_time": Display("settled at", "s"),
    "wave_size": Display("wave size", "km/h", 3.6),
    "time_spent": Display("time spent", "veh h", 1 / 3600),
    "throughput": Display("throughput", "veh/h", 3600.0),
    "discomfort": Display("discomfort", "m/s^2"),
    "effort": Display("effort", "veh/h", 3600.0),
    "time_at_limits": Display("at limits", "s"),
}
# Only a plant with single vehicles gives these.
SHOWN_OF_VEHICLES = {
    "stops": Display("stops", "1/km", 1000.0),
    "hard_braking": Display("hard braking", "1/km", 1000.0),
    "fuel": Display("fuel", "g/km", 1e6),
    "longest_wait": Display("longest wait", "s"),
}


def metrics(road: Freeway, result: Result) -> dict[str, Any]:
    r"""Judge a run whose blocks are named plant and meter, as a scenario's are.

    Args:
        road: The true road, from whose equilibrium the distance :math:`r` is taken; see `deviation`.
        result: A run that recorded `plant.state` and `meter.outflow` or, with no meter, the input `plant.outflow`.

    Returns:
        A dict, in SI units.

        - "outcome": "settled", "calm" (at another steady state), "decaying", "not stabilised" or "too short to tell".
        - "final_deviation": :math:`r` at the end.
        - "settling_time": from when :math:`r` stays at or below 0.05, or on its noise floor, or from when the road
          is calm, in s. Else NaN.
        - "wave_size": the standard deviation of speed over time at each place, averaged over the places and the
          classes, in m/s. It is taken over the last 300 s; where the demand varies, over the whole run, about a
          moving mean of 300 s. NaN with fewer than ten frames in 300 s; raise `frames` then.
        - "time_spent": the integral over time of the vehicles on the road, in the ramp's queue and spillback, and in
          SUMO's `waiting`, in veh s.
        - "throughput": the mean of :math:`q^* + U`, in veh/s, with the plant's `crossed` for U if it has one.
        - "discomfort": the root mean square of :math:`\partial_t v_i + v_i \partial_x v_i` over vehicles and time,
          from the recorded frames, in m/s^2.
        - "effort": the root mean square of the U applied, in veh/s.
        - "time_at_limits": for how long the meter was at a limit, in s. NaN if it has no output `at_limit`.
        - "stops", "hard_braking" and "fuel": only with `SumoPlant`, which defines them. They are for each metre
          driven, in 1/m, 1/m and kg/m, and count the vehicles on the ramp and those that wait to enter.
        - "longest_wait": likewise; the longest that a vehicle spent on the ramp, in s.
        - "own_parts": only if parts of the scenario were your own. It names them, as "controller: MyLaw(gain=2)".

    Example:
        >>> from stillwave.diagrams import load_scenario, metrics
        >>> at_rest = load_scenario("paper", {"initial.amplitude": 0, "plant.cells": 10, "run.duration": "100 s"})
        >>> judged = metrics(at_rest.road, at_rest.run())
        >>> round(judged["time_spent"])  # 225 vehicles for 100 s
        22500
    """
    state = result["plant.state"]
    outflow = result["meter.outflow" if "meter.outflow" in result else "plant.outflow"]
    spans = np.diff(outflow.time)
    duration = float(outflow.time[-1] - outflow.time[0]) or np.nan  # an instant has no means
    final_deviation = float(deviation(road, state)[-1])
    verdict = verdict_on(road, result)

    def integral(held: Array) -> float:
        return float(held[:-1] @ spans)

    if "plant.crossed" in result:  # it tells of the step that has just ended
        extra_vehicles = float(result["plant.crossed"].values[1:] @ spans)
    else:
        extra_vehicles = integral(outflow.values)
    size_of_waves = wave_size_about_trend if driven_until(result) else wave_size
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging run may square to infinity
        return {
            "outcome": verdict.outcome,
            "final_deviation": final_deviation,
            "settling_time": verdict.settling_time,
            "time_spent": _time_spent(result),
            "throughput": road.flow + extra_vehicles / duration,
            "discomfort": discomfort(state.time, state),
            "effort": float(np.sqrt(integral(outflow.values**2) / duration)),
            "time_at_limits": integral(result["meter.at_limit"].values) if "meter.at_limit" in result else np.nan,
            "wave_size": size_of_waves(state.time, state),
            **vehicle_metrics(result),
            **own_parts(result),
        }


def own_parts(result: Result) -> dict[str, str]:
    """The entry of the metrics that names the user's parts; empty if there are none."""
    parts = result.metadata.get(OWN_PARTS)
    return {OWN_PARTS: "; ".join(f"{table}: {block}" for table, block in parts.items())} if parts else {}


def _time_spent(result: Result) -> float:
    state = result["plant.state"]
    total_density = state.values[:, ::2].sum(axis=1)
    vehicles = total_density @ trapezoid_weights(state.x)
    spent = vehicles @ trapezoid_weights(state.time)
    for queue in (result[name] for name in QUEUES if name in result):
        spent += queue.values @ trapezoid_weights(queue.time)
    return float(spent)
