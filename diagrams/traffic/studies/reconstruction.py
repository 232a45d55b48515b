"""Rebuild the inside of a recorded road from its two ends, and score that against the record."""

import attrs
import numpy as np

from stillwave import blocks
from stillwave.diagrams.diagram import Diagram
from stillwave.solvers.checks import Array, Choice, InputError
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic import kriging
from stillwave.solvers.traffic.profiles import sine_wave
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway, require_congestion

ESTIMATORS = Choice(("kriging", "nonlinear", "kalman", "inlet", "outlet", "interpolation"))
_CELLS = 60
_FRAMES_PER_READING = 8
_TIME_SLACK = 1e-9  # s


def reconstruct(
    data: TrafficData, road: Freeway, estimator: str = "kriging", *, training: TrafficData | None = None
) -> TrafficData:
    r"""Estimate the inside of a recorded road from its first and last place, using no reading from a later time.

    The estimators are:

    - "kriging": the best linear estimate if patterns ride upstream at the road's wave speed :math:`c` and fade, so that
      two readings correlate by :math:`\exp(-|\Delta t - \Delta x / c| / T - |\Delta x| / D)`. It uses nothing else of
      the model. It alone beat interpolation on both NGSIM recordings that were tried.
    - "nonlinear": the nonlinear plant, driven by the two ends.
    - "kalman": the Kalman observer, with a sensor at each end, `measurement_noise` 0.2, `process_noise` 0.03 and
      `correlation` 0.3.
    - "inlet" and "outlet": the backstepping observer with its sensor at that end.
    - "interpolation": a straight line between the ends at each time. It does not use the road.

    The plant and the observers run on 60 cells.

    Args:
        data: The record, at two places or more and two times or more. Its inside is not looked at.
        road: The model, with the data's classes. It is taken to be as long as the data, with a transparent inlet.
            Kriging and the observers need it congested.
        estimator: One of the names above.
        training: Other data, inside included, from which kriging learns how quickly patterns fade. None takes
            :math:`T` = 60 s and :math:`D` = 1,000 m. The other estimators ignore it.

    Returns:
        The estimate, at the data's times and places.

    Example:
        A wave that runs upstream at this road's 20 m/s is half a period long here, so that its two ends cancel and a
        straight line between them misses it.

        >>> import numpy as np
        >>> from stillwave.diagrams import reconstruct, speed_error
        >>> from stillwave.solvers import Freeway, TrafficData, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> time = np.arange(0, 600, 2.5)
        >>> x = np.linspace(0, 500, 11)
        >>> wave = 0.1 * np.sin(2 * np.pi * (time[:, None] + x / 20) / 50)
        >>> truth = TrafficData(time, x, ["cars"], np.stack([0.12 * (1 + wave), 10 * (1 - 3 * wave)], axis=1))
        >>> kriged = speed_error(reconstruct(truth, road), truth)
        >>> interpolated = speed_error(reconstruct(truth, road, "interpolation"), truth)
        >>> kriged < interpolated / 2
        True
    """
    ESTIMATORS.check("estimator", estimator)
    if len(data.x) < 2 or len(data.time) < 2:
        raise InputError("Rebuilding a road takes data at two places or more, and at two times or more.")
    ends = TrafficData(data.time, data.x[[0, -1]], data.classes, data.values[..., [0, -1]])
    if estimator == "interpolation":
        return _on_grid_of(data, interpolate(ends.values, ends.x, data.x))

    road = attrs.evolve(road, length=float(data.x[-1] - data.x[0]), inlet="transparent")
    replay = blocks.Replay(ends, road)  # this also checks that the classes match
    if estimator == "kriging":
        values = _kriged(data, road, training)
    elif estimator == "nonlinear":
        values = _sampled(_driven_plant(replay), "plant.state", data)
    else:
        values = _sampled(_observed(replay, estimator), "estimate.state", data)
    return _on_grid_of(data, values)


def speed_error(estimate: TrafficData, truth: TrafficData) -> float:
    r"""The root mean square error of the speeds, over all times, classes and places at which both have one.

    .. math:: \sqrt{\operatorname{mean}\,(\hat v - v)^2}

    Args:
        estimate: The speeds :math:`\hat v`, such as `reconstruct` gives.
        truth: The speeds :math:`v`, of the same shape. Values are paired by their index, not by time and place.

    Returns:
        The error in m/s.

    Example:
        Errors of 1 and 7 m/s, and a gap that does not count:

        >>> from math import nan
        >>> from stillwave.diagrams import speed_error
        >>> from stillwave.solvers import TrafficData
        >>> truth = TrafficData([0], [0, 100, 200], ["cars"], [[[0.1, 0.1, 0.1], [10, 10, nan]]])
        >>> estimate = TrafficData([0], [0, 100, 200], ["cars"], [[[0.1, 0.1, 0.1], [11, 3, 25]]])
        >>> speed_error(estimate, truth)
        5.0
    """
    if estimate.values.shape != truth.values.shape:
        raise InputError(f"The estimate has shape {estimate.values.shape} and the truth {truth.values.shape}.")
    return float(np.sqrt(np.nanmean((estimate.speed - truth.speed) ** 2)))


def _on_grid_of(data: TrafficData, values: Array) -> TrafficData:
    return TrafficData(data.time, data.x, data.classes, values)


def _kriged(data: TrafficData, road: Freeway, training: TrafficData | None) -> Array:
    require_congestion(road)
    wave = float(road.speeds[-1])
    fading = kriging.USUAL if training is None else kriging.best_fading(training, wave, road.equilibrium)
    return kriging.krige(data, wave, road.equilibrium, fading)


def _sampled(loop: Diagram, port: str, data: TrafficData) -> Array:
    """Run the loop, and take a field of it at the data's times and places."""
    # A reading is the mean over its interval, so it is matched by the estimate half-way through.
    times = data.time - data.time[0] + data.interval / 2
    state = loop.run(float(times[-1]), record=[port], frames=_FRAMES_PER_READING * len(times))[port]
    latest_frames = np.searchsorted(state.time, times + _TIME_SLACK, side="right") - 1
    return interpolate(state.values[latest_frames], state.x, data.x - data.x[0])


def _driven_plant(replay: blocks.Replay) -> Diagram:
    plant = blocks.NonlinearPlant(replay.road, _CELLS, sine_wave(0))
    loop = Diagram()
    loop.chain(blocks.OpenLoop(), plant)
    for sensor, end in ((blocks.InletSensor(), plant.upstream), (blocks.OutletSensor(), plant.downstream)):
        hold = blocks.HoldLast(replay.road.equilibrium)
        loop.chain(replay, sensor, hold)
        loop.connect(hold.output, end)
    return loop


def _observed(replay: blocks.Replay, kind: str) -> Diagram:
    sensor, observer = _sensor_and_observer(replay.road, kind)
    loop = Diagram()
    loop.chain(replay, sensor)
    loop.connect(sensor.port("measurement"), observer.port("measurement"))
    loop.connect(replay.outflow, observer.port("outflow"))
    loop.chain(observer, blocks.InverseRiemannTransform(replay.road))
    return loop


def _sensor_and_observer(road: Freeway, kind: str) -> tuple[blocks.Block, blocks.Block]:
    if kind == "inlet":
        return blocks.InletSensor(), blocks.InletObserver(road, _CELLS)
    if kind == "outlet":
        return blocks.OutletSensor(), blocks.OutletObserver(road, _CELLS)
    kalman = blocks.KalmanObserver(road, _CELLS, measurement_noise=0.2, process_noise=0.03, correlation=0.3)
    return blocks.PointSensor((0.0, road.length)), kalman
