"""Rebuild the inside of a recorded road from its two ends, and score that against the record."""

import attrs
import numpy as np

from stillwave import blocks
from stillwave.diagrams.diagram import Diagram
from stillwave.solvers.checks import Choice, InputError
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic import kriging
from stillwave.solvers.traffic.profiles import sine_wave
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway, require_congestion

ESTIMATORS = Choice(("kriging", "nonlinear", "kalman", "inlet", "outlet", "interpolation"))
_CELLS = 60


def reconstruct(
    data: TrafficData, road: Freeway, estimator: str = "kriging", *, training: TrafficData | None = None
) -> TrafficData:
    """An estimate on the data's grid. It uses only the first and the last place, and no reading from a later time.

    estimator: "kriging" along the road's upstream wave; the "nonlinear" plant between the two ends; the "kalman",
    "inlet" or "outlet" observer; or plain "interpolation". The road is taken to be as long as the data, with a
    transparent inlet. training: other data of the road, from which kriging learns how quickly patterns fade.
    """
    ESTIMATORS.check("estimator", estimator)
    if len(data.x) < 2 or len(data.time) < 2:
        raise InputError("Rebuilding a road takes data at two places or more, and at two times or more.")
    x, ends = data.x - data.x[0], TrafficData(data.time, data.x[[0, -1]], data.classes, data.values[..., [0, -1]])
    if estimator == "interpolation":
        return TrafficData(data.time, data.x, data.classes, interpolate(ends.values, ends.x, data.x))
    road = attrs.evolve(road, length=float(x[-1]), inlet="transparent")
    replay = blocks.Replay(ends, road)
    if estimator == "kriging":
        require_congestion(road)
        wave, start = float(road.speeds[-1]), road.equilibrium
        fading = kriging.best_fading(training, wave, start) if training else kriging.USUAL
        return TrafficData(data.time, data.x, data.classes, kriging.krige(data, wave, start, fading))
    loop, estimate = _diagram(replay, estimator)
    # A reading is the mean over its interval, so it is matched by the estimate half-way through.
    times = data.time - data.time[0] + data.interval / 2
    state = loop.run(float(times[-1]), record=[estimate], frames=8 * len(times))[estimate]
    at_times = state.values[np.searchsorted(state.time, times + 1e-9, side="right") - 1]
    return TrafficData(data.time, data.x, data.classes, interpolate(at_times, state.x, x))


def speed_error(estimate: TrafficData, truth: TrafficData) -> float:
    """The root mean square error of the speeds in m/s, wherever both have one."""
    if estimate.values.shape != truth.values.shape:
        raise InputError(f"The estimate has shape {estimate.values.shape} and the truth {truth.values.shape}.")
    return float(np.sqrt(np.nanmean((estimate.speed - truth.speed) ** 2)))


def _diagram(replay: blocks.Replay, estimator: str) -> tuple[Diagram, str]:
    road, loop = replay.road, Diagram()
    if estimator == "nonlinear":
        plant = blocks.NonlinearPlant(road, _CELLS, sine_wave(0))
        loop.chain(blocks.OpenLoop(), plant)
        for sensor, port in ((blocks.InletSensor(), plant.upstream), (blocks.OutletSensor(), plant.downstream)):
            hold = blocks.HoldLast(road.equilibrium)
            loop.chain(replay, sensor, hold)
            loop.connect(hold.output, port)
        return loop, "plant.state"
    sensors = {
        "kalman": blocks.PointSensor((0.0, road.length)),
        "inlet": blocks.InletSensor(),
        "outlet": blocks.OutletSensor(),
    }
    observer = {
        "kalman": blocks.KalmanObserver(road, _CELLS, measurement_noise=0.2, process_noise=0.03, correlation=0.3),
        "inlet": blocks.InletObserver(road, _CELLS),
        "outlet": blocks.OutletObserver(road, _CELLS),
    }[estimator]
    loop.chain(replay, sensors[estimator])
    loop.connect("sensor.measurement", observer.port("measurement"))
    loop.connect(replay.outflow, observer.port("outflow"))
    loop.chain(observer, blocks.InverseRiemannTransform(road))
    return loop, "estimate.state"
