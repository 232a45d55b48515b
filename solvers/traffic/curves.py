"""A speed law as the solvers use it: a class's pressure p = V - V_e against the fullness s = AO / AOmax.

Near any s, a curve is a power law whose exponent is `gamma = s p' / p`. So every slope is `gamma p / s`, whatever the
law. The formulas are plain functions of numbers or arrays, and `pressure.py` compiles the very same ones.
"""

from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array

POWER, TRIANGULAR, TABULATED = range(3)  # the kinds of curve
PIECES = 1024  # of a tabulated curve. They are even in s^(1/4), to follow a law that is steep on an empty road
KNOT_FULLNESS = np.linspace(0, 1, PIECES + 1) ** 4
TINY = 1e-300  # stands in for a fullness or a pressure of zero


def triangular(fullness: Any, free_speed: float, exponent: float, wave_speed: float) -> tuple[Any, Any]:
    """p and s p' before the jam. With `r = V s / (w (1 - s))`:

        V_e = V (1 + r^n)^(-1/n)        s p' = V_e r^n / (1 + r^n) / (1 - s)

    Logarithms keep r^n from overflowing, and `expm1` keeps the digits of a small p.
    """
    log_power = exponent * np.log(free_speed * fullness / (wave_speed * (1 - fullness)))
    log_sum = np.logaddexp(0.0, log_power)
    pressure = -free_speed * np.expm1(-log_sum / exponent)
    rise = free_speed * np.exp(log_power - log_sum - log_sum / exponent) / (1 - fullness)
    return pressure, rise


def past_the_jam(fullness: Any, free_speed: float, exponent: float, wave_speed: float) -> tuple[Any, Any]:
    """p and s p' from s = 1 on, where `V_e = -w (s^n - 1) / n - 4 max(V - w / n, 0) (s - 1)^2`.

    The first term keeps the law's slope -w at the jam, and is all that the power law has, whose w is n V. A law that
    is softer there would let fast traffic pile up to twice the jam's density, so the second term stiffens it.
    """
    power = wave_speed * fullness**exponent
    stiffness = 4 * max(free_speed - wave_speed / exponent, 0.0)
    excess = fullness - 1
    pressure = free_speed + (power - wave_speed) / exponent + stiffness * excess**2
    return pressure, power + 2 * stiffness * excess * fullness


def on_a_piece(place: Any, piece: Any, start: Any, start_slope: Any, end: Any, end_slope: Any) -> tuple[Any, Any]:
    """p and s p' on the cubic between two knots, at `place = PIECES s^(1/4)`. The slopes are by that place."""
    along = place - piece
    square = 3 * (end - start) - 2 * start_slope - end_slope
    cube = 2 * (start - end) + start_slope + end_slope
    pressure = start + along * (start_slope + along * (square + along * cube))
    slope = start_slope + along * (2 * square + 3 * along * cube)
    return pressure, np.maximum(slope, 0.0) * place / 4


class Pressure(NamedTuple):
    """p in m/s, for a pressure gain of 1, and the exponent `s p' / p` there."""

    value: Array
    exponent: Array


@attrs.frozen
class Curve:
    """`wave_speed` is p' at the jam: how fast the densest traffic's waves run upstream."""

    kind: ClassVar[int]
    free_speed: float
    exponent: float
    wave_speed: float

    def at(self, fullness: ArrayLike) -> Pressure:
        fullness = np.asarray(fullness, dtype=float)
        is_jammed = ~(fullness < 1)  # a NaN goes this way, and stays one
        before = self._before_the_jam(np.where(is_jammed, 0.5, np.maximum(fullness, TINY)))
        past = past_the_jam(np.maximum(fullness, 1), self.free_speed, self.exponent, self.wave_speed)
        pressure, rise = np.where(is_jammed, past, before)
        return Pressure(np.asarray(pressure), np.asarray(rise / np.maximum(pressure, TINY)))

    def exponent_at(self, fullness: Array) -> Array:
        return self.at(fullness).exponent

    def stretched_to(self, free_speed: float) -> Self:
        """With all speeds in proportion."""
        return attrs.evolve(self, free_speed=free_speed, wave_speed=self.wave_speed * (free_speed / self.free_speed))

    def _before_the_jam(self, fullness: Array) -> tuple[Array, Array]:
        raise NotImplementedError


@attrs.frozen
class PowerCurve(Curve):
    kind = POWER

    def at(self, fullness: ArrayLike) -> Pressure:
        # Not `asarray`: numpy rounds the power of a number and of an array differently.
        pressure = np.asarray(self.free_speed * np.multiply(fullness, 1.0) ** self.exponent)
        return Pressure(pressure, self.exponent_at(pressure))

    def exponent_at(self, fullness: Array) -> Array:
        return np.full(fullness.shape, float(self.exponent))


@attrs.frozen
class TriangularCurve(Curve):
    kind = TRIANGULAR

    def _before_the_jam(self, fullness: Array) -> tuple[Array, Array]:
        return triangular(fullness, self.free_speed, self.exponent, self.wave_speed)


@attrs.frozen
class TabulatedCurve(Curve):
    """knots: p and its slope, shaped [PIECES + 1, 2]. convex_at: a fullness at which the flow bends up, if any."""

    kind = TABULATED
    knots: Array = attrs.field(eq=np.ndarray.tobytes, repr=False)
    convex_at: float | None = None

    def stretched_to(self, free_speed: float) -> Self:
        return attrs.evolve(super().stretched_to(free_speed), knots=self.knots * (free_speed / self.free_speed))

    def _before_the_jam(self, fullness: Array) -> tuple[Array, Array]:
        place = PIECES * np.sqrt(np.sqrt(fullness))
        piece = np.minimum(place.astype(int), PIECES - 1)
        values, slopes = self.knots.T
        return on_a_piece(place, piece, values[piece], slopes[piece], values[piece + 1], slopes[piece + 1])
