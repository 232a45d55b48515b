"""Checks data against physics, to catch a file that was misread."""

import warnings
from collections.abc import Iterator

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening import lane_limits
from stillwave.solvers.traffic.screening.drift import (
    CONGESTED,
    FASTEST_REAL_WAVE,
    SLOWEST_REAL_WAVE,
    Drift,
    drift,
    kinematic_speed,
)
from stillwave.solvers.traffic.screening.findings import (
    DOUBTFUL,
    KM_H,
    PER_HOUR,
    DoubtWarning,
    Finding,
    ImplausibleError,
    unit_argument,
)
from stillwave.solvers.traffic.screening.lane_limits import Sustained
from stillwave.solvers.traffic.totals import Totals, percentile, ratio, totals

_FREE = 78.0  # km/h, which a freeway exceeds in light traffic
_JAMMED = 45.0  # km/h
_LEAST_IN_A_JAM = 14.0  # veh/km a lane; real jams hold over 30
_LEAST_IN_WAVES = 25.0  # veh/km a lane
_FEWEST_JAMMED = 10  # blocks
_FREEWAY_FLOW = 5000.0  # veh/h
_FREEWAY_LANES = 4
_MOST_OF_A_DAY = 6 * 3600.0  # s
_OWN_SPEED = 1.15  # the factor by which the classes' speeds must differ
_ALIKE = 2.5  # the factor within which two rough wave speeds agree
_BEYOND_DOUBT = 12.0  # standard errors
_DISAGREEMENT = 1.35  # a factor; means over time and over space differ by less


def checked(data: TrafficData) -> TrafficData:
    """The data, with a note and a warning for each doubt. What is impossible is an `InputError`."""
    found = findings(data)
    if any(finding.impossible for finding in found):
        raise ImplausibleError(found)
    for finding in found:
        warnings.warn(str(finding), DoubtWarning, stacklevel=3)
    if not found:
        return data
    return attrs.evolve(data, notes=(*data.notes, *(f"{DOUBTFUL}{finding}" for finding in found)))


def findings(data: TrafficData) -> list[Finding]:
    """One wrong unit upsets many checks. So they run from causes to effects, and one impossibility ends them."""
    whole = totals(data)
    if np.isnan(data.values).all():
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in data.missing.items())
        return [Finding("No reading is left.", f"Set aside: {reasons}." if reasons else "The columns are empty.")]
    means = lane_limits.sustained(data, whole)
    waves = drift(whole.speed, data.time, data.x)
    of_sizes = [
        *lane_limits.of_the_grid(data),
        *lane_limits.of_speeds(data, whole),
        *lane_limits.of_movement(data, whole, means),
        *_of_free_flow(data, whole),
        *lane_limits.of_flows(data, means),
        *lane_limits.of_densities(data, means),
        *_of_jams(data, means, waves),
    ]
    for index, finding in enumerate(of_sizes):
        if finding.impossible:
            return of_sizes[: index + 1]
    return [*of_sizes, *_of_waves(data, whole, waves)]


def require_agreement(density: Array, speed: Array, flow: Array) -> None:
    """Where a file gives all three, flow is density times speed, or one of them was misread."""
    with np.errstate(invalid="ignore", over="ignore"):
        factor = percentile(ratio(np.where(flow > 0, flow, np.nan), density * speed), 50)
    if factor > _DISAGREEMENT or factor < 1 / _DISAGREEMENT:
        finding = Finding(
            f"The flow is {factor:.3g} times the density times the speed, but the two must be equal.",
            f"A unit may be wrong: pass the right one, as in {unit_argument('speed', 'mph')}. "
            "Or one column is for a lane and another for the whole road.",
            impossible=True,
        )
        raise ImplausibleError([finding])


def _of_jams(data: TrafficData, means: Sustained, waves: Drift | None) -> Iterator[Finding]:
    """Traffic that slows down as it thickens, or carries waves upstream, is in a jam, and a jam is dense."""
    free = means.speed > _FREE
    jammed = (means.speed < _JAMMED) & (means.density > 0)
    if jammed.sum() < _FEWEST_JAMMED:
        return
    density = percentile(means.density[jammed], 75)
    slows_as_it_thickens = percentile(means.density[jammed], 50) > 2 * percentile(means.density[free], 50)
    has_waves = waves is not None and _is_real(-waves.speed)
    if (slows_as_it_thickens and density < _LEAST_IN_A_JAM) or (has_waves and density < _LEAST_IN_WAVES):
        yield Finding(
            f"Jams hold only {density:.2g} veh/km{lane_limits.a_lane(data)}, but real ones over 30 a lane.",
            'A count may have been taken as a flow per hour: name it with columns={"count": ...} (--column count=...). '
            "Or the values are for one lane, an occupancy is a fraction and not in per cent, "
            "or only some of the vehicles were recorded.",
        )


def _of_free_flow(data: TrafficData, whole: Totals) -> Iterator[Finding]:
    """A road that is wide or busy enough is a freeway, which is fast whenever it is nearly empty."""
    if data.time[-1] - data.time[0] < _MOST_OF_A_DAY:
        return
    top = KM_H * np.fmax.reduce([percentile(speed, 95) for speed in np.moveaxis(data.speed, 1, 0)])
    if not top < _FREE:
        return
    is_wide = data.lanes is not None and np.median(data.lanes) >= _FREEWAY_LANES
    is_busy = PER_HOUR * percentile(whole.flow, 95) > _FREEWAY_FLOW
    empties = percentile(whole.density, 10) < percentile(whole.density, 95) / 4
    if (is_wide or is_busy) and empties:
        unit = "mph" if top > _JAMMED else "m/s"
        yield Finding(
            f"Even light traffic drives at only {top:.0f} km/h, on a road as large as a freeway.",
            f"Speeds in {unit} may have been taken as km/h: pass {unit_argument('speed', unit)}.",
        )


def _of_waves(data: TrafficData, whole: Totals, waves: Drift | None) -> Iterator[Finding]:
    if _is_transposed(data, whole, waves):
        yield Finding(
            "Waves run upstream at a usual speed only if times and places change roles.",
            "A matrix may have a row for each time: pass transpose=True (--transpose), or leave it out if you did.",
        )
    elif waves and _is_real(waves.speed) and not _is_explained(waves, data, whole):
        yield Finding(
            f"In congestion, waves run downstream at about {KM_H * waves.speed:.0f} km/h, but real ones run upstream.",
            "The positions are probably reversed: pass reverse=True (--reverse), "
            "or reverse=False (--no-reverse) if a note says that the road was turned round.",
        )


def _is_real(wave_speed: float) -> bool:
    return SLOWEST_REAL_WAVE <= wave_speed <= FASTEST_REAL_WAVE


def _is_explained(waves: Drift, data: TrafficData, whole: Totals) -> bool:
    """Whether the data's own flows and densities call for such waves, as on a slow road that flows freely.

    Classes that keep different speeds in congestion, as the model's do, also pass waves downstream between them.
    """
    congested = whole.speed < CONGESTED
    by_class = np.moveaxis(data.speed, 1, 0)
    speeds = [percentile(ratio(speed, whole.speed)[congested], 50) for speed in by_class]
    if np.fmax.reduce(speeds) > _OWN_SPEED * np.fmin.reduce(speeds):
        return True
    return bool(1 / _ALIKE < kinematic_speed(whole) / waves.speed < _ALIKE)


def _is_transposed(data: TrafficData, whole: Totals, rival: Drift | None) -> bool:
    """With rows and columns exchanged, a wave at the speed c seems to run at (spacing / interval)^2 / c."""
    if rival and _is_real(abs(rival.speed)) and rival.score > _BEYOND_DOUBT:
        return False
    spacing = np.diff(data.x)
    if not (spacing.size and data.interval and np.allclose(spacing, spacing[0], rtol=0.01)):
        return False
    time = data.interval * np.arange(len(data.x), dtype=float)
    x = float(spacing[0]) * np.arange(len(data.time), dtype=float)
    waves = drift(whole.speed.T, time, x)
    if waves is None or not _is_real(-waves.speed) or (rival and rival.score > waves.score):
        return False
    as_read = (spacing[0] / data.interval) ** 2 / waves.speed
    return not _is_real(-as_read) and not _is_explained(waves._replace(speed=as_read), data, whole)
