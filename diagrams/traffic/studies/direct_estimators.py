"""The estimators that work on the readings directly, and need no road."""

import attrs
import numpy as np

from stillwave.diagrams.traffic.studies.estimation_task import Estimated, Task, channel_of
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.estimation.kriging import WAVES_BLUR, krige, krige_speed, trained, trained_on_speed
from stillwave.solvers.traffic.estimation.regimes import Regimes, usual_regimes
from stillwave.solvers.traffic.estimation.series import Series, interpolated
from stillwave.solvers.traffic.estimation.smoothing import WAVE, Smoothing, smoothed, usual_smoothing
from stillwave.solvers.traffic.records import TrafficData


def interpolation(task: Task) -> Estimated:
    task.require_settings_among("interpolation", [])
    channels = range(task.readings.values.shape[1])
    return Estimated(
        np.stack([interpolated(channel_of(task.readings, each), task.places) for each in channels], axis=1)
    )


def smoothing(task: Task) -> Estimated:
    task.require_settings_among("smoothing", attrs.fields_dict(Smoothing))
    how = attrs.evolve(usual_smoothing(channel_of(task.readings, 1)), **{**_wave_of_road(task), **task.settings})
    task.note(
        f"Its settings, in SI units, are {', '.join(f'{key} = {n:.4g}' for key, n in attrs.asdict(how).items())}."
    )
    channels: list[Array] = []
    for index in range(len(task.readings.classes)):
        density = channel_of(task.readings, 2 * index)
        speed = channel_of(task.readings, 2 * index + 1)
        channels += smoothed(density, speed, task.places, how, causal=task.causal)
    return Estimated(np.stack(channels, axis=1))


def kriging(task: Task) -> Estimated:
    task.require_settings_among("kriging", ["congested_wave"])
    task = task._replace(training=_useful_training(task))
    readings = task.readings
    if not task.causal:  # afterwards it is known which detectors never worked
        alive = ~np.isnan(readings.values).all(axis=(0, 1))
        readings = TrafficData(readings.time, readings.x[alive], readings.classes, readings.values[..., alive])

    flow = Series(readings.time, readings.x, readings.flow.sum(axis=1))
    values = np.full((*readings.values.shape[:2], len(task.places)), np.nan)
    std = values.copy()
    for channel in np.flatnonzero(~np.isnan(readings.values).all(axis=(0, 2))).tolist():
        speed = channel_of(readings, _speed_channel(channel))
        usual = _usual_regimes(task, channel)
        if channel == _speed_channel(channel):
            estimate = krige_speed(speed, flow, task.places, usual, causal=task.causal)
        else:
            estimate = krige(channel_of(readings, channel), speed, task.places, usual, causal=task.causal)
        values[:, channel] = estimate.mean
        std[:, channel] = estimate.std
    return Estimated(values, std)


def _usual_regimes(task: Task, channel: int) -> Regimes:
    """Where kriging's learning starts."""
    interval = task.readings.interval
    usual = usual_regimes(interval)
    if task.training is not None:
        speed = channel_of(task.training, _speed_channel(channel))
        if channel == _speed_channel(channel):
            usual = trained_on_speed(speed, interval, causal=task.causal)
        else:
            usual = trained(channel_of(task.training, channel), speed, interval)
    wave = {**_wave_of_road(task), **task.settings}.get("congested_wave")
    if wave is None:
        return usual
    WAVE.check("congested_wave", wave)
    return usual.with_wave(wave)


def _useful_training(task: Task) -> TrafficData | None:
    if task.training is None:
        return None
    _require_fit_to_train(task.training, task.readings)
    if task.readings.interval <= WAVES_BLUR < task.training.interval:
        task.warn(
            f"`training` is not used: readings {task.training.interval:g} s apart blur the waves that the data shows, "
            "and would mislead the estimate."
        )
        return None
    return task.training


def _require_fit_to_train(training: TrafficData, readings: TrafficData) -> None:
    both_have_one = len(training.classes) == len(readings.classes) == 1
    if not (both_have_one or training.classes == readings.classes):
        raise InputError(
            f"The data has the classes {readings.classes}, and `training` {training.classes}. See TrafficData.merged."
        )
    if len(training.time) < 2 or np.isnan(training.speed).all():
        raise InputError("`training` must have speeds, at two times or more.")


def _wave_of_road(task: Task) -> dict[str, float]:
    if task.road is None:
        return {}
    if not task.road.congested:
        raise InputError("The road is not congested, so it has no wave that runs upstream. Leave `road` out.")
    return {"congested_wave": min(float(task.road.speeds[-1]), WAVE.at_most)}


def _speed_channel(channel: int) -> int:
    """That of the same class."""
    return channel // 2 * 2 + 1
