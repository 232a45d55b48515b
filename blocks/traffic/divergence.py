"""Tells when an observer's estimate has run away from a road that has not."""

from collections.abc import Callable

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_ABSURD = 10  # times the free speed


class DivergenceWatch:
    """Warns once. A negative reading comes from a linear plant that has run away itself, and has said so."""

    def __init__(self, road: Freeway, warn: Callable[[str], None]) -> None:
        free_speeds = np.array([[each.free_speed] for each in road.classes])
        self._to_shares = riemann_form(road).to_physical[1::2] / free_speeds
        self._warn = warn
        self._is_watching = True

    def look(self, t: float, waves: Array, reading: Array) -> None:
        """`waves` is the flat estimate."""
        if not self._is_watching:
            return
        shares = self._to_shares.dot(waves.reshape(self._to_shares.shape[1], -1))
        if np.abs(shares).max() > _ABSURD:
            self._is_watching = False
            if not (reading < 0).any():
                self._warn(
                    f"its estimate has diverged: at t = {t:.0f} s a speed is off by over {_ABSURD} times the free "
                    "speed. Use more detectors or a shorter period, or raise measurement_noise."
                )
