"""Least-squares fits of the model's parameters: to the speeds that go with each density, and to the waves."""

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.balance_law import imbalance
from stillwave.solvers.traffic.least_squares import PRESSURE_GAIN, Fit, Misfit, Parameter, minimise
from stillwave.solvers.traffic.records import TrafficData, by_reading, filled
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds, slowest_wave
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, JAM, RELAXATION

_CURVE_ROWS = (FREE_SPEED, EXPONENT, JAM)
_MOST_POINTS = 20_000
_BANDS = 10  # of occupancy
_LOWEST_SPEED = -5  # m/s; V_e plunges past the jam, and a few readings there must not rule the fit
_POINTS_PER_INDEPENDENT = 20
_CELLS_PER_INDEPENDENT = 100
_MOST_FRAMES = 720
_RIM = 2  # places at either end; the outermost cells of a recording often miss vehicles
_FEWEST_PLACES_TO_TRIM = 20
_NOISE_MARGIN = 1.4  # an imbalance of up to this many times its noise is put down to noise
_MOST_UNEXPLAINED = 0.8  # of the data's spread, for a run of the model
_DENSITY_WEIGHT = 0.5  # counted densities are far noisier than speeds
_CELLS = 60


def fit_curves(data: TrafficData, start: Array, free_areas: bool) -> Fit:
    """Fit V_e to the speeds at the measured densities."""
    density = by_reading(data.density)
    speed = by_reading(data.speed)
    usable = np.flatnonzero(~np.isnan(density).any(axis=1) & ~np.isnan(speed).all(axis=1))
    chosen = usable[:: len(usable) // _MOST_POINTS + 1]
    density = density[chosen]
    speed = speed[chosen]

    known = ~np.isnan(speed)
    by_band = _band_weights(density @ start[AREA])
    weights = np.broadcast_to(by_band[:, None], speed.shape)[known]
    spread = float(np.std(speed[known])) or 1.0

    def misfit(table: Array) -> Array:
        errors = equilibrium_speeds(table, density).clip(_LOWEST_SPEED) - speed
        return np.asarray(weights * errors[known] / spread)

    free = _parameters(_CURVE_ROWS, len(data.classes), free_areas)
    return minimise(misfit, start, free, independent=len(chosen) / _POINTS_PER_INDEPENDENT)


def _band_weights(occupancy: Array) -> Array:
    """Each band of occupancy gets a fair say, or a year of empty nights would drown the few jams."""
    band = np.minimum(_BANDS * occupancy / np.quantile(occupancy, 0.999), _BANDS - 1).astype(int)
    in_same_band = np.bincount(band)[band]
    weights = (in_same_band + len(band) / 100) ** -0.5  # the extra hundredth keeps a lone reading from ruling
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))


def fit_waves(data: TrafficData, start: Array, free_areas: bool, wave: float | None) -> Fit | None:
    """Fit all parameters to a field; None if the model does not reproduce its waves.

    The model's balance law is fitted first, which noise hardly biases. If the data then obeys it down to their
    noise, that is the answer. Real traffic is not so obliging: for it, the model is run between the data's two ends and
    fitted to the inside. Real waves keep one speed at all densities and the model's do not, so its upstream wave at the
    mean density is then tied to the measured speed `wave`.
    """
    data = _trimmed(data)
    recorded = filled(data)
    free = [*_parameters((*_CURVE_ROWS, RELAXATION), len(data.classes), free_areas), PRESSURE_GAIN]

    independent = len(data.time) * len(data.x) / _CELLS_PER_INDEPENDENT
    balanced = minimise(imbalance(data.time, data.x, recorded), start, free, independent)
    # Absurd parameters can also hide an imbalance in noise; they give themselves away by being undetermined.
    is_determined = all(parameter.row == RELAXATION for parameter in balanced.unsure)
    if balanced.unexplained < _NOISE_MARGIN and is_determined:
        return attrs.evolve(balanced, method="the model's balance law, which the data obeys")

    driven = minimise(_misfit_of_a_run(data, recorded, wave), start, free, independent=len(data.time))
    method = "a run of the nonlinear model between the data's ends"
    if wave:
        method += ", tied to the measured wave speed"
    return attrs.evolve(driven, method=method) if driven.unexplained < _MOST_UNEXPLAINED else None


def _trimmed(data: TrafficData) -> TrafficData:
    time = data.time[:_MOST_FRAMES]
    x = data.x[_RIM:-_RIM] if len(data.x) >= _FEWEST_PLACES_TO_TRIM else data.x
    return data.cut(time=(time[0], time[-1]), x=(x[0], x[-1]))


def _parameters(rows: tuple[int, ...], classes: int, free_areas: bool) -> list[Parameter]:
    """These rows for every class, and perhaps the areas. The first area stays: it sets the occupancy's scale."""
    free = [Parameter(row, kind) for row in rows for kind in range(classes)]
    if free_areas:
        free += [Parameter(AREA, kind) for kind in range(1, classes)]
    return free


def _misfit_of_a_run(data: TrafficData, recorded: Array, wave: float | None) -> Misfit:
    """The errors inside the road, and last the relative error of the wave speed, which counts as much as them all."""
    scored = ~np.isnan(data.values)
    scored[..., [0, -1]] = False  # the ends drive the run
    tie = np.sqrt(scored.sum())
    density = recorded[:, ::2]
    mean_density = density.mean(axis=(0, 2))

    spread = np.nanstd(data.values, axis=(0, 2)) + 1e-12
    weights = scored / spread[:, None]
    weights[:, ::2] *= _DENSITY_WEIGHT
    weights[:, 1::2] *= np.sqrt(density / mean_density[:, None]).clip(0, 1)  # a few vehicles make a poor mean speed

    def misfit(table: Array) -> Array:
        wave_error = slowest_wave(table, mean_density) / wave - 1 if wave else 0.0
        errors = weights * (_simulate(table, data, recorded) - recorded)
        return np.append(errors[scored], tie * wave_error)

    return misfit


def _simulate(table: Array, data: TrafficData, recorded: Array) -> Array:
    """z on the data's grid, from the model that starts at the first record and is driven by the records at its ends."""
    from stillwave.solvers.traffic.finite_volume import NO_BRAKING, advance, cells_of, node_state
    from stillwave.solvers.traffic.inlets import RecordedInlet
    from stillwave.solvers.traffic.outlets import RecordedOutlet

    x = data.x - data.x[0]
    dx = x[-1] / _CELLS
    no_equilibrium = np.zeros((2, len(data.classes)))
    classes = np.vstack([table, no_equilibrium])
    ends = np.ascontiguousarray(recorded[..., [0, -1]].swapaxes(1, 2))
    # Each half of a span holds the ends at its middle.
    held_ends = np.stack([ends[:-1] + share * np.diff(ends, axis=0) for share in (0.25, 0.75)], axis=1)

    centres = (np.arange(_CELLS) + 0.5) * dx
    cells = cells_of(interpolate(recorded[0], x, centres), classes)
    frames = [node_state(cells, classes)]
    for span, halves in zip(np.diff(data.time).tolist(), held_ends, strict=True):
        for upstream, downstream in halves:
            inlet = RecordedInlet(upstream)
            outlet = RecordedOutlet(0.0, downstream)
            cells = advance(cells, classes, inlet, outlet, NO_BRAKING, dx, span / 2).cells
        frames.append(node_state(cells, classes))
    nodes = np.linspace(0, x[-1], _CELLS + 1)
    return interpolate(np.array(frames), nodes, x)
