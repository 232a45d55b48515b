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


def speed_groups(system: HyperbolicSystem) -> list[list[int]]:
    """The upstream states from fast to slow, with those of equal speed together."""
    speeds, groups = system.sampled_speeds[0], list[list[int]]()
    for state in sorted(range(system.downstream, system.size), key=speeds.__getitem__):
        if groups and not speed_order(speeds[groups[-1][0]], speeds[state]):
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
    return [Ray(fast[0], slow[0], _ray(system, fast[0], slow[0])) for fast, slow in itertools.combinations(groups, 2)]


def _ray(system: HyperbolicSystem, fast: int, slow: int) -> Callable[[Array], Array]:
    if not callable(system.speeds):
        ratio = system.speeds[slow] / system.speeds[fast]
        return lambda x: ratio * x
    from scipy.integrate import solve_ivp

    def slope(x: float, xi: Array) -> Array:
        return np.asarray(system.speeds_at(np.clip(xi, 0, system.length))[:, slow] / system.speeds_at(x)[fast])

    path = solve_ivp(
        slope, (0, system.length), [0.0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14 * system.length
    ).sol
    assert path is not None
    return lambda x: np.asarray(path(x)[0], dtype=float) if len(x) else x


class Sectors:
    """The triangle of one group's kernels, cut along its own rays and those of the faster groups."""

    def __init__(self, system: HyperbolicSystem, candidates: list[Ray]) -> None:
        """`candidates` come in order of importance: one that meets a ray before it is left out."""
        x, self._system = np.linspace(0, system.length, 65)[1:], system
        self._rays: list[Ray] = []
        for ray in candidates:
            orders = (set(speed_order(ray.position(x), other.position(x)).tolist()) for other in self._rays)
            if all(order in ({1}, {-1}) for order in orders):
                self._rays.append(ray)
        self._rays.sort(key=lambda ray: ray.position(x)[-1])

    def __len__(self) -> int:
        return len(self._rays) + 1

    def edges(self, x: Array) -> Array:
        """[edge, x]: from xi = 0, over the rays, to xi = x."""
        return np.array([np.zeros_like(x), *(ray.position(x) for ray in self._rays), x])

    def slopes(self, x: Array) -> Array:
        """The edges' derivatives."""
        speeds = self._system.speeds_at
        inner = (speeds(ray.position(x))[:, ray.slow] / speeds(x)[:, ray.fast] for ray in self._rays)
        return np.array([np.zeros_like(x), *inner, np.ones_like(x)])
