"""Rebuild a recorded road from some of its detectors."""

import functools
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from stillwave.diagrams.traffic.studies.direct_estimators import interpolation, kriging, smoothing
from stillwave.diagrams.traffic.studies.estimates import Reconstruction
from stillwave.diagrams.traffic.studies.estimation_task import (
    Estimated,
    Task,
    about_outages,
    listed,
    positions,
    possible,
    readings_at,
)
from stillwave.diagrams.traffic.studies.model_estimators import modelled
from stillwave.solvers.checks import Array, Choice, InputError, StillwaveWarning
from stillwave.solvers.traffic.records import TrafficData, require_size
from stillwave.solvers.traffic.road import Freeway

_ESTIMATORS: dict[str, Callable[[Task], Estimated]] = {
    "kriging": kriging,
    "smoothing": smoothing,
    "interpolation": interpolation,
    **{name: functools.partial(modelled, name) for name in ("nonlinear", "kalman", "inlet", "outlet")},
}
_LONG_NAMES = dict.fromkeys(("adaptive smoothing", "adaptive-smoothing", "adaptive_smoothing", "asm"), "smoothing")


def reconstruct(
    data: TrafficData,
    road: Freeway | None = None,
    estimator: str = "kriging",
    *,
    detectors: ArrayLike | None = None,
    causal: bool = True,
    places: ArrayLike | None = None,
    training: TrafficData | None = None,
    settings: Mapping[str, float] | None = None,
) -> Reconstruction:
    r"""Estimate a recorded road from the readings of some detectors, in real time or afterwards.

    Three estimators take any detectors, with gaps or with speeds alone, and need no road:

    - "kriging": it takes traffic for waves that run upstream, platoons that run downstream, a slow trend and each
      place's own level, and learns their sizes and speeds from the readings. It also gives its uncertainty.
    - "smoothing": the adaptive smoothing method of Treiber and Helbing.
    - "interpolation": straight lines between the detectors at each time.

    Four run the road's model on 60 cells, in real time, for up to 20,000 times and 48 hours. They need densities, and
    a detector at the downstream end. An estimate that leaves the physical range is clipped to it, with a warning.

    - "nonlinear": the nonlinear plant, driven by the two ends.
    - "kalman": the Kalman observer, with any further detectors.
    - "inlet" and "outlet": the backstepping observer with its sensor at that end.

    Args:
        data: The record, at two times or more. Only the detectors' readings are looked at.
        road: A congested model. Kriging and smoothing take only the speed of its waves. For the last four estimators
            it must have the data's classes, and is taken to span the places, with a transparent inlet.
        estimator: One of the names above.
        detectors: Their positions in m, as in `data.x`. Each stands for the data's nearest place, with a warning if
            that is over 10 m away. None takes the first and the last place.
        causal: True works in real time: no estimate depends on a later reading, not even through what is learnt. False
            works afterwards, from the whole record, and is more accurate.
        places: Where to estimate, in m and rising. None takes the data's places.
        training: Other data, with the same classes, that kriging learns from first. The other estimators ignore it.
            So does kriging, with a warning, if its readings are over 90 s apart and the data's are not.
        settings: The estimator's constants by name, in SI units.

            - Kriging has `congested_wave`, the wave speed that it expects before it has learnt one: -5.5 m/s.
            - Smoothing has `sigma` and `tau` (half the detectors' mean gap, and half their interval), `congested_wave`
              (-18 km/h), `free_wave` (80 km/h), `crossover` (60 km/h) and `transition` (20 km/h).
            - The Kalman observer has `measurement_noise` (0.2), `process_noise` (0.03), `initial_spread` (0.1) and
              `correlation` (0.3), as in `KalmanObserver`.

    Returns:
        The estimate at the data's times. The first three estimators give NaN where they have nothing to go on: for a
        quantity that no detector reads, or in real time before its first reading.

    Raises:
        InputError: If the estimator cannot work with what it is given. The message says what it needs.

    Example:
        Waves run upstream at 5 m/s, and three detectors read speeds alone.

        >>> import numpy as np
        >>> from stillwave.diagrams import reconstruct, speed_error
        >>> from stillwave.solvers import TrafficData
        >>> time = np.arange(0, 900, 10)
        >>> x = np.arange(0, 601, 50)
        >>> speed = 9 + 5 * np.sin((time[:, None] + x / 5) / 30)
        >>> truth = TrafficData(time, x, ["cars"], np.stack([np.nan * speed, speed], axis=1))
        >>> kriged = reconstruct(truth, detectors=[0, 300, 600], causal=False)
        >>> straight = reconstruct(truth, estimator="interpolation", detectors=[0, 300, 600])
        >>> speed_error(kriged, truth) < speed_error(straight, truth) / 4
        True
    """
    _require_kinds(data, road, causal, training, settings)
    estimator = _LONG_NAMES.get(str(estimator), estimator)
    Choice(tuple(_ESTIMATORS)).check("estimator", estimator)
    if len(data.time) < 2:
        raise InputError("Rebuilding a road takes data at two times or more.")
    wanted = data.x if places is None else _rising(places)
    require_size(len(data.time), 2 * len(data.classes), len(wanted))

    caveats: list[str] = []
    facts: list[str] = []
    readings = readings_at(data, detectors, caveats.append)
    if training is not None:
        training = possible(training, lambda caveat: caveats.append(f"In `training`, {caveat}"))
    task = Task(readings, wanted, bool(causal), road, training, settings or {}, caveats.append, facts.append)
    values, std = _ESTIMATORS[estimator](task)

    for caveat in caveats:
        warnings.warn(caveat, StillwaveWarning, stacklevel=2)
    when = "in real time" if causal else "afterwards"
    origin = f"This is an estimate by {estimator!r}, {when}, from the detectors at {listed(readings.x)}."
    return Reconstruction(
        data.time,
        wanted,
        data.classes,
        values,
        areas=data.areas,
        lanes=data.lanes if places is None else None,
        notes=(origin, *facts, *about_outages(readings), *caveats),
        detectors=tuple(readings.x.tolist()),
        std=std,
    )


def _require_kinds(data: object, road: object, causal: object, training: object, settings: object) -> None:
    if not (isinstance(data, TrafficData) and isinstance(training, TrafficData | None)):
        raise InputError("`data` and `training` must be TrafficData, such as `read_traffic` gives.")
    if not isinstance(road, Freeway | None):
        mend = f"Write estimator={road!r}." if isinstance(road, str) else "A scenario or a calibration has a `.road`."
        raise InputError(f"The second argument, `road`, must be a Freeway or None; got {road!r:.60}. {mend}")
    if not isinstance(causal, bool | np.bool_):
        raise InputError(f"causal must be True or False; got {causal!r:.60}.")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings must map names to numbers, like {{'tau': 10}}; got {settings!r:.60}.")


def _rising(places: ArrayLike) -> Array:
    wanted = positions("places", places)
    if not (np.diff(wanted) > 0).all():
        raise InputError("places must rise.")
    return wanted
