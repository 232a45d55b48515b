"""Solves the kernel equations panel by panel. The last Chebyshev coefficients set each degree and each width."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.effort import announce
from stillwave.solvers.hyperbolic.panel import Panel, solve_panel
from stillwave.solvers.hyperbolic.sectors import Ray, Sectors, rays, speed_groups
from stillwave.solvers.hyperbolic.series import Series, Solution
from stillwave.solvers.hyperbolic.strip import Group, Strip
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_MAX_UNKNOWNS = 3200  # in one sector of one panel: an 80 MB matrix
_MAX_WORK = 2e11  # summed cubes of those sizes, for one group: a few seconds
_OVERHEAD = 700.0  # a sector with fewer unknowns is charged for this many
_MAX_STATES = 20
_LEAST_DEGREE = 4
_NARROWEST = 1e-6  # of the length
_STRETCH = 1.1  # a panel may be this much wider to reach the outlet, and so leave no sliver
_OVERFLOW = 1e150
_ROUNDING = 1e-13  # for each degree
_SECONDS_PER_CHANNEL = 0.0036  # of one sector


def solve_kernels(system: HyperbolicSystem, tolerance: float, warn: Callable[[str], None]) -> Solution:
    """Group by group, from fast to slow, with `tolerance` for each panel."""
    groups = speed_groups(system)
    if system.size * max(map(len, groups)) > _MAX_STATES:
        raise InputError(
            f"Kernels are limited to {_MAX_STATES} states, times the number that share a speed; this system has more."
        )
    task = f"solving for the kernels of {system.upstream} waves"
    announce(warn, _seconds(system, groups), task, "Try the other end, or a model with fewer waves.")

    all_rays = rays(system, groups)
    solution = Solution(system)
    for states in groups:
        group = _next_group(solution, states, all_rays)
        series = _March(group, tolerance).to_the_outlet()
        solution = Solution(system, (*solution.groups, series))
    return solution


def _next_group(solved: Solution, states: list[int], all_rays: list[Ray]) -> Group:
    faster = sorted(solved.states)
    jumps = [ray for ray in all_rays if ray.fast == states[0]]
    kinks = [ray for ray in all_rays if ray.fast in faster]
    return Group(solved.system, states, Sectors(solved.system, jumps + kinks), faster, solved.kernel)


def _seconds(system: HyperbolicSystem, groups: list[list[int]]) -> float:
    """Roughly. A group's triangle is cut by one ray for each pair of speeds whose faster one is not slower than it."""
    own_rays = np.arange(len(groups))[::-1]
    sectors = 1 + np.cumsum(own_rays)
    channels = [system.size * len(states) for states in groups]
    return _SECONDS_PER_CHANNEL * float(sectors @ channels)


class _Tails(NamedTuple):
    """A panel's last two coefficients `along` x, and `across` each sector, as shares of the largest so far."""

    along: float
    across: Array
    largest: float


class _March:
    """One group's way from the origin to the outlet. Refining stops once the budget of work is spent."""

    def __init__(self, group: Group, tolerance: float) -> None:
        self._group = group
        self._tolerance = tolerance
        self._length = group.system.length
        self._stages = 12 if tolerance < 1e-7 else 8
        self._max_degree = _MAX_UNKNOWNS // (self._stages * group.channels) - 1

        sectors = len(group.sectors)
        degree = round(self._stages / sectors**0.3)  # narrow sectors need fewer terms
        self._degrees = np.full(sectors, max(_LEAST_DEGREE, degree))
        self._width = self._length
        self._work = 0.0

        self._ends = [0.0]
        self._panels: list[Panel] = []
        self._error = 0.0
        self._largest = float(np.finfo(float).tiny)

    def to_the_outlet(self) -> Series:
        while self._ends[-1] < self._length:
            start = self._ends[-1]
            is_last = start + _STRETCH * self._width >= self._length
            end = self._length if is_last else start + self._width
            panel = self._solve(start, end)
            tails = self._tails(panel)
            if self._is_spent or not self._refine(tails, end - start):
                self._accept(panel, end, tails)
        error = self._error + _ROUNDING * self._degrees.max()
        return Series(self._group, np.array(self._ends), self._panels, float(error))

    @property
    def _is_spent(self) -> bool:
        return self._work >= _MAX_WORK

    def _solve(self, start: float, end: float) -> Panel:
        strip = Strip(self._group, start, end, self._stages)
        previous = self._panels[-1] if self._panels else None
        panel = solve_panel(strip, self._degrees.tolist(), previous)
        self._work += sum(max(float(series.size), _OVERHEAD) ** 3 for series in panel)
        return panel

    def _tails(self, panel: Panel) -> _Tails:
        largest = max(self._largest, *(np.abs(series).max() for series in panel))
        if not largest < _OVERFLOW:
            raise InputError("The kernels overflow: the coupling is too strong for this length. Shorten the system.")
        along = max(np.abs(series[-2:]).max() for series in panel)
        across = np.array([np.abs(series[:, -2:]).max() for series in panel])
        return _Tails(along / largest, across / largest, largest)

    def _refine(self, tails: _Tails, width: float) -> bool:
        """Raise degrees or halve the width, whichever has the greater error. False if neither is due."""
        is_coarse = tails.across > max(self._tolerance, tails.along)
        to_raise = is_coarse & (self._degrees < self._max_degree)
        if to_raise.any():
            raised = np.minimum(self._max_degree, self._degrees * 3 // 2)
            self._degrees = np.where(to_raise, raised, self._degrees)
            return True
        is_wide = tails.along > max(self._tolerance, tails.across.max())
        if is_wide and self._width > _NARROWEST * self._length:
            self._width = width / 2
            return True
        return False

    def _accept(self, panel: Panel, end: float, tails: _Tails) -> None:
        self._ends.append(end)
        self._panels.append(panel)
        self._error = self._error + tails.along + tails.across.max()
        self._largest = tails.largest
        is_narrow = tails.along < max(self._tolerance / 100, tails.across.max())
        if is_narrow or self._is_spent:
            self._width *= 2
