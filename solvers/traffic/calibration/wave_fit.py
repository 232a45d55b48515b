"""Fits to a field that shows waves, which also tells how fast drivers adapt."""

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.calibration.balance_law import imbalance
from stillwave.solvers.traffic.calibration.curve_fit import Score
from stillwave.solvers.traffic.calibration.evidence import Evidence
from stillwave.solvers.traffic.calibration.least_squares import (
    PRESSURE_GAIN,
    Fit,
    Misfit,
    Parameter,
    law_parameters,
    minimise,
)
from stillwave.solvers.traffic.curves import TRIANGULAR
from stillwave.solvers.traffic.records import TrafficData, filled
from stillwave.solvers.traffic.steady_traffic import slowest_wave
from stillwave.solvers.traffic.table import EXPONENT, FREE_SPEED, RELAXATION

# What it takes to follow waves.
LONGEST_INTERVAL = 30.0  # s
_WIDEST_SPACING = 250.0  # m
_FEWEST_PLACES = 5
_FEWEST_TIMES = 20
_MOST_GAPS = 0.3  # of the readings

_MOST_FRAMES = 720
_CELLS_PER_INDEPENDENT = 100
_NOISE_MARGIN = 1.4  # an imbalance of up to this many times its noise is put down to noise
_MOST_UNEXPLAINED = 0.8  # of the data's spread, for a run of the model
_DENSITY_WEIGHT = 0.5  # counted densities are far noisier than speeds
_WAVE_WEIGHT = 3.0
_CELLS = 60
_MOST_RUN_STEPS = 10


def why_no_waves(data: TrafficData) -> str | None:
    if data.interval > LONGEST_INTERVAL:
        return f"readings {data.interval:g} s apart do not show how fast drivers adapt"
    if len(data.x) < _FEWEST_PLACES or len(data.time) < _FEWEST_TIMES or np.diff(data.x).max() > _WIDEST_SPACING:
        return "the data has too few places or times to show waves"
    if np.isnan(data.density).mean() > _MOST_GAPS or np.diff(data.time).max() > 2 * data.interval:
        return "the data has too many gaps to follow waves"
    if not is_coherent(data):
        return "one reading says little about the next, so the data shows no waves"
    return None


def is_coherent(data: TrafficData) -> bool:
    """Whether one reading's speed correlates with the next by over one half."""
    speed = data.merged().speed
    steps = np.diff(speed, axis=0)
    steps = steps[~np.isnan(steps)]
    return bool(steps.size and np.mean(steps**2) < np.nanvar(speed))


def waviest_part(data: TrafficData) -> TrafficData:
    """Of a long record, the stretch in which the speeds vary most."""
    if len(data.time) <= _MOST_FRAMES:
        return data
    speed = filled(data.merged())[:, 1]
    starts = range(0, len(data.time) - _MOST_FRAMES + 1, _MOST_FRAMES // 8)
    first = max(starts, key=lambda start: speed[start : start + _MOST_FRAMES].var(axis=0).mean())
    return data.cut(time=(data.time[first], data.time[first + _MOST_FRAMES - 1]))


def fit_balance(data: TrafficData, start: Array, free_areas: bool, keep_free_speeds: bool) -> Fit:
    """Fit all parameters to the model's balance law, which noise hardly biases."""
    free = [*law_parameters(start, free_areas), *_dynamic_parameters(data)]
    kept = {parameter for parameter in free if keep_free_speeds and parameter.row == FREE_SPEED}
    free = [parameter for parameter in free if parameter not in kept]
    independent = len(data.time) * len(data.x) / _CELLS_PER_INDEPENDENT
    fit = minimise(imbalance(data.time, data.x, filled(data)), start, free, independent)
    return attrs.evolve(fit, assumed=frozenset(kept))


def is_obeyed(balance: Fit) -> bool:
    """Whether the data obeys the balance law down to its noise.

    Absurd parameters can also hide an imbalance in noise; they give themselves away by being undetermined.
    """
    harmless = {RELAXATION, EXPONENT} if balance.law == TRIANGULAR else {RELAXATION}
    return balance.unexplained < _NOISE_MARGIN and all(parameter.row in harmless for parameter in balance.unsure)


def fit_run(data: TrafficData, curves: Array, evidence: Evidence) -> Fit | None:
    """Run the model between the data's two ends, and fit its relaxation times and pressure gain to the inside.

    The curves stay as they are. None if the model does not reproduce the waves, or if they leave a parameter open.
    """
    misfit = _misfit_of_a_run(data, evidence)
    fit = minimise(misfit, curves, _dynamic_parameters(data), len(data.time), most_steps=_MOST_RUN_STEPS)
    return fit if fit.unexplained < _MOST_UNEXPLAINED and not fit.unsure else None


def score_of_a_run(data: TrafficData, table: Array) -> Score:
    """`data` is a stretch that `table` was not fitted to."""
    speed = data.speed[..., 1:-1]
    errors = _simulate(table, data, filled(data))[:, 1::2, 1:-1] - speed
    method = "a run between the road's ends, with the last quarter of the time left out"
    return Score(float(np.sqrt(np.nanmean(errors**2))), float(np.nanstd(speed)), method)


def _dynamic_parameters(data: TrafficData) -> list[Parameter]:
    return [*(Parameter(RELAXATION, kind) for kind in range(len(data.classes))), PRESSURE_GAIN]


def _misfit_of_a_run(data: TrafficData, evidence: Evidence) -> Misfit:
    """The errors inside the road, and last the relative error of the wave speed, which outweighs them all."""
    recorded = filled(data)
    scored = ~np.isnan(data.values)
    scored[..., [0, -1]] = False  # the ends drive the run
    tie = _WAVE_WEIGHT * np.sqrt(scored.sum())
    density = recorded[:, ::2]
    mean_density = density.mean(axis=(0, 2))

    spread = np.nanstd(data.values, axis=(0, 2)) + 1e-12
    weights = scored / spread[:, None]
    weights[:, ::2] *= _DENSITY_WEIGHT
    weights[:, 1::2] *= np.sqrt(density / mean_density[:, None]).clip(0, 1)  # a few vehicles make a poor mean speed

    def misfit(table: Array) -> Array:
        errors = weights * (_simulate(table, data, recorded) - recorded)
        return np.append(errors[scored], tie * _wave_error(table, evidence))

    return misfit


def _wave_error(table: Array, evidence: Evidence) -> float:
    if evidence.wave_speed is None or evidence.queued_density is None:
        return 0.0
    return slowest_wave(table, evidence.queued_density * evidence.mix) / evidence.wave_speed - 1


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
