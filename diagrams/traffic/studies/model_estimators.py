"""The estimators that run the road's model, with the readings replayed into it."""

import math
from typing import Any

import attrs
import numpy as np

from stillwave import blocks
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.traffic.studies.estimation_task import FASTEST, Estimated, Task, listed
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.profiles import sine_wave
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway

# Real traffic strays much farther from the linear model than the block's own defaults allow.
_KALMAN = {"measurement_noise": 0.2, "process_noise": 0.03, "initial_spread": 0.1, "correlation": 0.3}
_CELLS = 60
_FRAMES_PER_READING = 8
_MOST_TIMES = 20_000
_LONGEST = 2 * 86_400.0  # s
_TIME_SLACK = 1e-9  # s
_INSTEAD = "Kriging and smoothing take any detectors, speeds alone and long records, and need no road."


def modelled(estimator: str, task: Task) -> Estimated:
    """`estimator` is "nonlinear", "kalman", "inlet" or "outlet"."""
    task.require_settings_among(estimator, _KALMAN if estimator == "kalman" else [])
    if task.road is None:
        raise InputError(f"The estimator {estimator!r} needs a road, such as `calibrate(data).road`. {_INSTEAD}")
    _require_detectors(estimator, task)
    _require_readings(estimator, task.readings)
    if not task.causal:
        task.warn(f"The estimator {estimator!r} works in real time only, and gains nothing from causal=False.")

    road = attrs.evolve(task.road, length=float(task.places[-1] - task.places[0]), inlet="transparent")
    replay = blocks.Replay(_from_the_inlet(task), road)
    if estimator == "nonlinear":
        values = _sampled(_driven_plant(replay), "plant.state", task)
    else:
        values = _sampled(_observed(replay, *_sensor_and_observer(estimator, road, task)), "estimate.state", task)
    return Estimated(_within_range(values, estimator, road, task))


def _require_detectors(estimator: str, task: Task) -> None:
    """Every model needs the outlet, for the flow that leaves there."""
    x = task.readings.x
    inlet, outlet = task.places[[0, -1]]
    has_outlet = x[-1] == outlet and x[0] >= inlet and inlet < outlet
    has_only_ends = bool(np.isin(x, (inlet, outlet)).all())
    both_ends = ("a detector at each end and no other", has_outlet and has_only_ends and len(x) == 2)
    demand, is_met = {
        "nonlinear": both_ends,
        "inlet": both_ends,
        "outlet": ("a detector at the downstream end and none inside", has_outlet and has_only_ends),
        "kalman": ("a detector at the downstream end and none off the road", has_outlet),
    }[estimator]
    if not is_met:
        raise InputError(
            f"The estimator {estimator!r} needs {demand}. The road spans {inlet:g} to {outlet:g} m, and the detectors "
            f"are at {listed(x)}. {_INSTEAD}"
        )


def _require_readings(estimator: str, readings: TrafficData) -> None:
    duration = readings.time[-1] - readings.time[0]
    if len(readings.time) > _MOST_TIMES or duration > _LONGEST:
        raise InputError(
            f"The estimator {estimator!r} takes up to {_MOST_TIMES:,} times and {_LONGEST / 3600:g} hours; the data "
            f"has {len(readings.time):,} and {duration / 3600:,.1f}. Take a part with `data.cut`. {_INSTEAD}"
        )
    needed = [0, -1] if estimator in ("nonlinear", "inlet") else [-1]
    has_none = np.isnan(readings.flow[..., needed]).all(axis=0).any(axis=0)
    if has_none.any():
        raise InputError(
            f"The estimator {estimator!r} needs each class's density and speed at "
            f"{listed(readings.x[needed][has_none])}, which the data lacks. {_INSTEAD}"
        )


def _from_the_inlet(task: Task) -> TrafficData:
    """The readings, with a gap at the inlet if there is no detector, since a replay starts at its first place."""
    readings = task.readings
    if readings.x[0] == task.places[0]:
        return readings
    values = np.insert(readings.values, 0, np.nan, axis=2)
    return TrafficData(readings.time, np.insert(readings.x, 0, task.places[0]), readings.classes, values)


def _sampled(loop: Diagram, port: str, task: Task) -> Array:
    """Run the loop, and take a field of it at the readings' times and the wanted places."""
    time = task.readings.time
    # A reading is the mean over its interval, so it is matched by the estimate half-way through, before the next comes.
    intervals = np.diff(time, append=np.inf).clip(max=task.readings.interval)
    times = time - time[0] + intervals / 2
    frames = _FRAMES_PER_READING * min(math.ceil(times[-1] / task.readings.interval), _MOST_TIMES)
    state = loop.run(float(times[-1]), record=[port], frames=frames)[port]
    latest_frames = np.searchsorted(state.time, times + _TIME_SLACK, side="right") - 1
    return interpolate(state.values[latest_frames], state.x, task.places - task.places[0])


def _within_range(values: Array, estimator: str, road: Freeway, task: Task) -> Array:
    """Between 0 and each class's jam density and free speed, or the highest reading so far if that is more."""
    of_road = [(each.jam_occupancy * road.width / each.area, min(each.free_speed, FASTEST)) for each in road.classes]
    read = np.fmax.accumulate(np.fmax.reduce(task.readings.values, axis=2))
    clipped = values.clip(0, np.fmax(read, np.ravel(of_road))[..., None])
    strays = np.count_nonzero(~np.isclose(clipped, values))
    if strays:
        speeds = values[:, 1::2]
        task.warn(
            f"The estimator {estimator!r} left the physical range in {strays:,} of {values.size:,} values, which are "
            f"clipped to it. Its speeds ran from {speeds.min():.3g} to {speeds.max():.3g} m/s. The model does not suit "
            "this data; kriging needs none."
        )
    return np.asarray(clipped)


def _driven_plant(replay: blocks.Replay) -> Diagram:
    plant = blocks.NonlinearPlant(replay.road, _CELLS, sine_wave(0))
    loop = Diagram()
    loop.chain(blocks.OpenLoop(), plant)
    for sensor, end in ((blocks.InletSensor(), plant.upstream), (blocks.OutletSensor(), plant.downstream)):
        hold = blocks.HoldLast(replay.road.equilibrium)
        loop.chain(replay, sensor, hold)
        loop.connect(hold.output, end)
    return loop


def _observed(replay: blocks.Replay, sensor: blocks.Block, observer: blocks.Block) -> Diagram:
    loop = Diagram()
    loop.chain(replay, sensor)
    loop.connect(sensor.port("measurement"), observer.port("measurement"))
    loop.connect(replay.outflow, observer.port("outflow"))
    loop.chain(observer, blocks.InverseRiemannTransform(replay.road))
    return loop


def _sensor_and_observer(estimator: str, road: Freeway, task: Task) -> tuple[blocks.Block, blocks.Block]:
    if estimator == "inlet":
        return blocks.InletSensor(), blocks.InletObserver(road, _CELLS)
    if estimator == "outlet":
        return blocks.OutletSensor(), blocks.OutletObserver(road, _CELLS)
    settings: dict[str, Any] = {**_KALMAN, **task.settings}
    observer = blocks.KalmanObserver(road, _CELLS, **settings)
    task.note(f"Its settings are {', '.join(f'{name} = {value:g}' for name, value in settings.items())}.")
    return blocks.PointSensor((task.readings.x - task.places[0]).tolist()), observer
