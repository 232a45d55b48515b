"""Solves the kernel equations panel by panel. The last Chebyshev coefficients set each degree and each width."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.effort import announce
from stillwave.solvers.hyperbolic.grids import chebyshev_basis
from stillwave.solvers.hyperbolic.panel import Group, Panel
from stillwave.solvers.hyperbolic.sectors import Sectors, rays, speed_groups
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_MAX_UNKNOWNS = 3200  # in one sector of one panel: an 80 MB matrix
_MAX_WORK = 2e11  # summed cubes of those sizes, for one group: a few seconds
_MAX_STATES = 20
_ROUNDING = 1e-13
_SECONDS_PER_CHANNEL = 0.0036  # of one sector


@attrs.frozen(eq=False)
class Series:
    """One group's rows of the kernels: for each panel between `ends`, the coefficients of each sector."""

    group: Group
    ends: Array
    panels: Sequence[Sequence[Array]]
    error: float

    def __call__(self, x: Array, xi: Array) -> Array:
        """At flat lists of points; shaped [point, row, column]."""
        system = self.group.system
        corner = 1e-13 * system.length  # all sectors meet at the origin, which takes its value from the diagonal
        x, xi = np.maximum(x, corner), np.where(x < corner, corner, xi)
        edges, panel_of = self.group.sectors.edges(x), np.searchsorted(self.ends[1:-1], x)
        sector_of = (xi > edges[1:-1]).sum(axis=0)
        values = np.empty((len(x), len(self.group.states) * system.size))
        for panel, sector in set(zip(panel_of.tolist(), sector_of.tolist(), strict=True)):
            inside, series = (panel_of == panel) & (sector_of == sector), self.panels[panel][sector]
            (start, end), (low, high) = self.ends[panel : panel + 2], edges[sector : sector + 2, inside]
            along = chebyshev_basis((x[inside] - start) / (end - start), len(series) - 1)
            across = chebyshev_basis((xi[inside] - low) / (high - low), series.shape[1] - 1)
            values[inside] = np.einsum("pk,pkc->pc", across, np.tensordot(along, series, 1))
        return np.asarray(values.reshape(len(x), -1, system.size) / system.speeds_at(xi)[:, None])


def evaluate(solved: Sequence[Series], x: Array, xi: Array) -> Array:
    """The rows of all `solved` groups in the order of their states, shaped [*x.shape, row, column]."""
    order = np.argsort([state for series in solved for state in series.group.states])
    rows = np.concatenate([series(x.ravel(), xi.ravel()) for series in solved], axis=1)[:, order]
    return rows.reshape(x.shape + rows.shape[1:])


def solve_kernels(system: HyperbolicSystem, tolerance: float, warn: Callable[[str], None]) -> tuple[Series, ...]:
    groups = speed_groups(system)
    if system.size * max(map(len, groups)) > _MAX_STATES:
        raise InputError(
            f"Kernels are limited to {_MAX_STATES} states, times the number that share a speed; this system has more."
        )
    task = f"solving for the kernels of {system.upstream} waves"
    announce(warn, _seconds(system, groups), task, "Try the other end, or a model with fewer waves.")
    all_rays, solved = rays(system, groups), list[Series]()
    for states in groups:
        faster = sorted(state for series in solved for state in series.group.states)
        shaping = [ray for ray in all_rays if ray.fast == states[0]] + [ray for ray in all_rays if ray.fast in faster]
        group = Group(system, states, Sectors(system, shaping), faster, functools.partial(evaluate, tuple(solved)))
        solved.append(_march(group, tolerance))
    return tuple(solved)


def _seconds(system: HyperbolicSystem, groups: list[list[int]]) -> float:
    """Roughly. A group's triangle is cut by one ray for each pair of speeds whose faster one is not slower than it."""
    own_rays = np.arange(len(groups))[::-1]
    sectors = 1 + np.cumsum(own_rays)
    channels = [system.size * len(states) for states in groups]
    return _SECONDS_PER_CHANNEL * float(sectors @ channels)


def _march(group: Group, tolerance: float) -> Series:
    length, count = group.system.length, len(group.sectors)
    stages = 12 if tolerance < 1e-7 else 8
    max_degree = _MAX_UNKNOWNS // (stages * group.system.size * len(group.states)) - 1
    degrees = np.full(count, max(4, round(stages / count**0.3)))
    ends, panels, error, work = [0.0], list[list[Array]](), 0.0, 0.0
    width, largest = length, float(np.finfo(float).tiny)

    while ends[-1] < length:
        start = ends[-1]
        end = length if start + 1.1 * width >= length else start + width
        fronts = [series.sum(axis=0) for series in panels[-1]] if panels else None
        panel = Panel(group, start, end, stages).solve(degrees.tolist(), fronts)
        work += sum(max(float(series.size), 700.0) ** 3 for series in panel)
        size = max(largest, *(np.abs(series).max() for series in panel))
        if not size < 1e150:
            raise InputError("The kernels overflow: the coupling is too strong for this length. Shorten the system.")
        along = max(np.abs(series[-2:]).max() for series in panel) / size
        across = np.array([np.abs(series[:, -2:]).max() for series in panel]) / size
        if work < _MAX_WORK:
            coarse = (across > max(tolerance, along)) & (degrees < max_degree)
            if coarse.any():
                degrees = np.where(coarse, np.minimum(max_degree, degrees * 3 // 2), degrees)
                continue
            if along > max(tolerance, across.max()) and width > 1e-6 * length:
                width = (end - start) / 2
                continue
        ends.append(end)
        panels.append(panel)
        error, largest = error + along + across.max(), size
        if along < max(tolerance / 100, across.max()) or work >= _MAX_WORK:
            width *= 2
    return Series(group, np.array(ends), panels, float(error + _ROUNDING * degrees.max()))
