"""Where kernels jump or bend.

With several upstream states, each pair of a faster and a slower one draws a ray from the origin of the (x, xi)
triangle. The faster one's kernels jump there, and those of all slower states inherit a kink. Between the rays
everything is smooth.
"""

import itertools
from collections.abc import Callable

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.system import HyperbolicSystem, speed_order

_CHECKS = 64  # positions at which two rays are compared


def speed_groups(system: HyperbolicSystem) -> list[list[int]]:
    """The upstream states from fast to slow, with those of equal speed together."""
    speeds = system.sampled_speeds[0]
    fastest_first = sorted(range(system.downstream, system.size), key=lambda state: speeds[state])
    groups: list[list[int]] = []
    for state in fastest_first:
        if groups and speed_order(speeds[groups[-1][0]], speeds[state]) == 0:
            groups[-1].append(state)
        else:
            groups.append([state])
    return groups


@attrs.frozen(eq=False)
class Ray:
    """xi(x): how far the `slow` state travels while the `fast` one covers x."""

    fast: int
    slow: int
    position: Callable[[Array], Array]


def rays(system: HyperbolicSystem, groups: list[list[int]]) -> list[Ray]:
    """One for each pair of groups. A group's first state stands for it."""
    leaders = [states[0] for states in groups]
    return [Ray(fast, slow, _path(system, fast, slow)) for fast, slow in itertools.combinations(leaders, 2)]


def _path(system: HyperbolicSystem, fast: int, slow: int) -> Callable[[Array], Array]:
    """The solution of `xi' = speed_slow(xi) / speed_fast(x)` from the origin."""
    if not callable(system.speeds):
        ratio = system.speeds[slow] / system.speeds[fast]
        return lambda x: ratio * x
    from scipy.integrate import solve_ivp

    def slope(x: float, xi: Array) -> Array:
        inside = np.clip(xi, 0, system.length)
        return np.asarray(system.speeds_at(inside)[:, slow] / system.speeds_at(x)[fast])

    span = (0, system.length)
    path = solve_ivp(slope, span, [0.0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14 * system.length).sol
    assert path is not None
    return lambda x: np.asarray(path(x)[0], dtype=float) if len(x) else x


class Sectors:
    """The triangle of one group's kernels, cut along its own rays and those of the faster groups."""

    def __init__(self, system: HyperbolicSystem, candidates: list[Ray]) -> None:
        """`candidates` come in order of importance: one that meets a ray before it is left out."""
        x = np.linspace(0, system.length, _CHECKS + 1)[1:]
        kept: list[Ray] = []
        for ray in candidates:
            if all(_stay_apart(ray, other, x) for other in kept):
                kept.append(ray)
        self._system = system
        self._rays = sorted(kept, key=lambda ray: ray.position(x)[-1])

    def __len__(self) -> int:
        return len(self._rays) + 1

    def edges(self, x: Array) -> Array:
        """[edge, x]: from xi = 0, over the rays, to xi = x."""
        inner = [ray.position(x) for ray in self._rays]
        return np.array([np.zeros_like(x), *inner, x])

    def slopes(self, x: Array) -> Array:
        """The edges' derivatives."""
        speeds_at = self._system.speeds_at
        inner = [speeds_at(ray.position(x))[:, ray.slow] / speeds_at(x)[:, ray.fast] for ray in self._rays]
        return np.array([np.zeros_like(x), *inner, np.ones_like(x)])


def _stay_apart(one: Ray, other: Ray, x: Array) -> bool:
    order = speed_order(one.position(x), other.position(x))
    return bool((order > 0).all() or (order < 0).all())
