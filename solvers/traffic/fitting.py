"""Least-squares fits of the model's parameters: to the speeds that go with each density, and to the waves."""

from collections.abc import Callable

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import interpolate, trapezoid_weights
from stillwave.solvers.traffic.records import TrafficData, filled
from stillwave.solvers.traffic.road import characteristic_speeds
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM, RELAXATION

_LOWEST, _HIGHEST = np.array([[3, 0.3, 0.02, 1e-3, 2, 0.3], [50, 8, 20, 1e3, 600, 3]])
_UNSURE = 0.1  # the relative standard error past which a parameter counts as not determined
_NOISE_MARGIN = 1.4  # an imbalance of up to this many times its noise is put down to noise
_MOST_UNEXPLAINED = 0.8  # of the data's spread, for a run of the model
_LEAST_NOISE = 0.002  # of the speeds' spread
_MOST_POINTS, _MOST_FRAMES, _CELLS = 20_000, 720, 60


@attrs.frozen(eq=False)
class Fit:
    """`table` has AREA divided by the road's width. `unsure` holds the (row, class) that the data leaves open."""

    table: Array
    unsure: frozenset[tuple[int, int]]
    unexplained: float  # the root mean square of the misfit that is left
    method: str = ""


def equilibrium_speeds(table: Array, density: Array) -> Array:
    """For densities [..., class]."""
    return np.asarray(table[FREE_SPEED] * (1 - ((density @ table[AREA])[..., None] / table[JAM]) ** table[EXPONENT]))


def linear_wave_speed(table: Array, density: Array) -> float:
    """The slowest characteristic speed at these densities."""
    return float(characteristic_speeds(equilibrium_speeds(table, density), own_pressures(table, density)).min())


def own_pressures(table: Array, density: Array) -> Array:
    """rho_i beta_ii, for densities [..., class]."""
    pressure = table[GAIN] * (table[FREE_SPEED] - equilibrium_speeds(table, density))
    return np.asarray(table[EXPONENT] * pressure * density * table[AREA] / (density @ table[AREA])[..., None])


def fit_curves(data: TrafficData, start: Array, free_areas: bool) -> Fit:
    """Fit V_e to the speeds at the measured densities."""
    density, speed = (np.moveaxis(each, 1, 2).reshape(-1, len(data.classes)) for each in (data.density, data.speed))
    rows = np.flatnonzero(~np.isnan(density).any(axis=1) & ~np.isnan(speed).all(axis=1))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    density, speed, known = density[rows], speed[rows], ~np.isnan(speed[rows])
    # Each band of occupancy gets a fair say, or a year of empty nights would drown the few jams.
    occupancy = density @ start[AREA]
    band = np.minimum(10 * occupancy / np.quantile(occupancy, 0.999), 9).astype(int)
    weights = (np.bincount(band)[band] + len(band) / 100) ** -0.5
    weights = np.broadcast_to(weights[:, None] / np.sqrt(np.mean(weights**2)), speed.shape)[known]
    scale = float(np.std(speed[known])) or 1.0

    def misfit(table: Array) -> Array:
        return np.asarray(weights * (equilibrium_speeds(table, density).clip(-5) - speed)[known] / scale)

    return _least_squares(misfit, start, _free(len(data.classes), free_areas, waves=False), len(rows) / 20)


def fit_waves(data: TrafficData, start: Array, free_areas: bool, wave: float | None) -> Fit | None:
    """Fit all parameters to a field; None if the model does not reproduce its waves.

    The model's balance law is fitted first, which noise hardly biases. If the data then obeys it down to their
    noise, that is the answer. Real traffic is not so obliging: for it, the model is run between the data's two ends and
    fitted to the inside. Real waves keep one speed at all densities and the model's do not, so its upstream wave at the
    mean density is then tied to the measured speed `wave`.
    """
    rim = 2 * (len(data.x) >= 20)  # the outermost cells of a recording often miss vehicles
    data = data.cut(time=(data.time[0], data.time[:_MOST_FRAMES][-1]), x=(data.x[rim], data.x[-1 - rim]))
    recorded, known, free = filled(data), ~np.isnan(data.values), _free(len(data.classes), free_areas, waves=True)
    known[..., [0, -1]] = False
    # Counted densities are far noisier than speeds, and a few vehicles make a poor mean speed.
    weights = known / (np.nanstd(data.values, axis=(0, 2))[:, None] + 1e-12)
    weights[:, ::2] *= 0.5
    weights[:, 1::2] *= np.sqrt(recorded[:, ::2] / recorded[:, ::2].mean(axis=(0, 2))[:, None]).clip(0, 1)

    def misfit(table: Array) -> Array:
        gap = linear_wave_speed(table, recorded[:, ::2].mean(axis=(0, 2))) / wave - 1 if wave else 0.0
        return np.append((weights * (_simulate(table, data, recorded) - recorded))[known], np.sqrt(known.sum()) * gap)

    balanced = _least_squares(_imbalance(data, recorded), start, free, recorded[:, 0].size / 100)
    # Absurd parameters can also hide an imbalance in noise; they give themselves away by being undetermined.
    if balanced.unexplained < _NOISE_MARGIN and all(row == RELAXATION for row, _ in balanced.unsure):
        return attrs.evolve(balanced, method="the model's balance law, which the data obeys")
    method = "a run of the nonlinear model between the data's ends" + ", tied to the measured wave speed" * bool(wave)
    driven = _least_squares(misfit, start, free, len(data.time))
    return attrs.evolve(driven, method=method) if driven.unexplained < _MOST_UNEXPLAINED else None


def _imbalance(data: TrafficData, recorded: Array) -> Callable[[Array], Array]:
    """`(rho w)_t + (rho v w)_x - rho (V_e - v) / tau`, averaged over smooth windows, in units of its own noise.

    The windows take the derivatives off the data. With signs that alternate from cell to cell they cancel the signal
    and keep the noise; dividing by that stops the fit from favouring parameters that merely quieten the noise.
    """
    (in_time, by_time), (in_space, by_space) = _windows(data.time, 12), _windows(data.x, 10)
    density, speed = np.moveaxis(recorded[:, ::2], 1, 0), np.moveaxis(recorded[:, 1::2], 1, 0)
    scale = (density.mean(axis=(1, 2)) * speed.std(axis=(1, 2)) + 1e-12)[:, None, None]
    signs = (-1.0) ** np.add.outer(np.arange(len(data.time)), np.arange(len(data.x)))

    def imbalance(table: Array) -> Array:
        free, gain, relaxation = (table[row][:, None, None] for row in (FREE_SPEED, GAIN, RELAXATION))
        wanted = np.moveaxis(equilibrium_speeds(table, np.moveaxis(density, 0, -1)), -1, 0)
        carried = speed + gain * (free - wanted)
        # Vehicles are conserved, so w's mean may be taken off. That takes most of the densities' noise with it.
        carried = density * (carried - carried.mean(axis=(1, 2), keepdims=True))
        terms = np.array([relaxation * carried, relaxation * carried * speed, density * (wanted - speed)]) / scale
        whole, noise = (
            by_time @ each[0] @ in_space.T + in_time @ (each[1] @ by_space.T + each[2] @ in_space.T)
            for each in (terms, terms * signs)
        )
        return np.ravel(whole / np.sqrt(np.mean(noise**2, axis=(1, 2), keepdims=True) + _LEAST_NOISE**2))

    return imbalance


def _windows(grid: Array, reach: int) -> tuple[Array, Array]:
    """Quadrature weights [window, node] for overlapping bumps that fit inside the grid, and for their slopes."""
    half = min(reach / (len(grid) - 1), 0.5) * (grid[-1] - grid[0])
    centres = np.arange(grid[0] + half, grid[-1] - half * (1 - 1e-9), half / 3)
    offsets = ((grid - centres[:, None]) / half).clip(-1, 1)
    weights = trapezoid_weights(grid) / half
    return weights * (1 - offsets**2) ** 4, weights * -8 * offsets * (1 - offsets**2) ** 3 / half


def _simulate(table: Array, data: TrafficData, recorded: Array) -> Array:
    from stillwave.solvers.traffic.finite_volume import advance, cells_of, node_state
    from stillwave.solvers.traffic.inlets import RecordedInlet
    from stillwave.solvers.traffic.outlets import RecordedOutlet

    n, x = table.shape[1], data.x - data.x[0]
    classes, dx = np.vstack([table, np.zeros((2, n))]), x[-1] / _CELLS
    cells, frames = cells_of(interpolate(recorded[0], x, (np.arange(_CELLS) + 0.5) * dx), classes), []
    ends = np.ascontiguousarray(recorded[..., [0, -1]].swapaxes(1, 2))
    frames.append(node_state(cells, classes))
    # Each half of a span holds the ends at its middle.
    halves = [ends[:-1] + share * np.diff(ends, axis=0) for share in (0.25, 0.75)]
    for frame, span in enumerate(np.diff(data.time).tolist()):
        for held_ends in halves:
            inlet = RecordedInlet(held_ends[frame, 0])
            outlet = RecordedOutlet(0.0, held_ends[frame, 1])
            cells = advance(cells, classes, inlet, outlet, dx, span / 2).cells
        frames.append(node_state(cells, classes))
    return interpolate(np.array(frames), np.linspace(0, x[-1], _CELLS + 1), x)


def _free(n: int, free_areas: bool, *, waves: bool) -> list[tuple[int, int]]:
    """The first class's area sets the scale of occupancy, and the pressure gain is one for all."""
    free = [(row, i) for row in (FREE_SPEED, EXPONENT, JAM, *[RELAXATION] * waves) for i in range(n)]
    return free + [(AREA, i) for i in range(1, n) if free_areas] + [(GAIN, 0)] * waves


def _least_squares(
    misfit: Callable[[Array], Array], start: Array, free: list[tuple[int, int]], independent: float
) -> Fit:
    """`independent` is about how many of the residuals are not mere echoes of their neighbours."""
    from scipy.optimize import least_squares

    rows, columns = np.transpose(free)
    low, high = np.log(_LOWEST[rows]), np.log(_HIGHEST[rows])
    first = np.log(start[rows, columns]).clip(low + 1e-3, high - 1e-3)

    def table_of(logs: Array) -> Array:
        table = start.copy()
        table[rows, columns] = np.exp(logs)
        table[GAIN] = table[GAIN, 0]
        return table

    def residuals(offsets: Array) -> Array:
        values = misfit(table_of(first + offsets - 1))
        # The faint pull toward the start settles what the data leaves open.
        return np.append(values / np.sqrt(len(values)), 1e-3 * (offsets - 1))

    # Offsets start at 1, since scipy sizes its first step and its differences by the unknowns themselves.
    found = least_squares(
        residuals,
        np.ones(len(free)),
        bounds=(low - first + 1, high - first + 1),
        diff_step=np.full(len(free), 1e-3),
        ftol=1e-4,
        max_nfev=30,
    )
    logs, left, slopes = (
        first + found.x - 1,
        float(np.linalg.norm(found.fun[: -len(free)])),
        np.asarray(found.jac)[: -len(free)],
    )
    errors = left * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(len(free)))) / max(independent, 1))
    open_ones = (errors > _UNSURE) | (logs < low + 0.02) | (logs > high - 0.02)
    return Fit(table_of(logs), frozenset(each for each, unsure in zip(free, open_ones, strict=True) if unsure), left)
