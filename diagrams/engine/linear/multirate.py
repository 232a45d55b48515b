"""One discrete model for a diagram with several time bases, over the period after which all its clocks meet again."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np

from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.linear.caveats import slopes
from stillwave.diagrams.engine.linear.equations import Equations
from stillwave.diagrams.engine.timeline import ALWAYS, BETWEEN, END, Instant, Timeline
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import Array

_MAX_TICKS = 10_000


def common_period(equations: Equations) -> float:
    periods = [exact(period) for period in equations.periods if period]
    numerator = math.lcm(*(period.numerator for period in periods))
    denominator = math.gcd(*(period.denominator for period in periods))
    common = Fraction(numerator, denominator)
    if common / min(periods) > _MAX_TICKS:
        raise WiringError(f"The diagram's clocks meet again only after {float(common):g} s. Use rounder periods.")
    return float(common)


def transition(equations: Equations, point: Array, period: float) -> Array:
    """The map of all variables over one common period: the product of `exp(F h_k) S_k` over its instants k.

    S_k is the instant's own Jacobian, and F that of the continuous motion, which lasts for h_k until the next one.
    """
    from scipy.linalg import expm

    size = len(point)
    continuous = equations.variables.of_kind("continuous")
    flow = np.zeros((size, size))
    flow[continuous] = slopes(equations, point, BETWEEN)[continuous]

    @functools.cache
    def strike(mask: int) -> Array:
        matrix = slopes(equations, point, mask)[:size]
        matrix[continuous] = np.eye(size)[continuous]  # an instant leaves these as they are
        return matrix

    @functools.cache
    def flown(span: float) -> Array:
        return np.asarray(expm(flow * span))

    timeline = Timeline(equations.plan.timings, period, equations.timeline.step, frames=1)
    whole = np.eye(size)
    for firing, following in itertools.pairwise(_firings(equations, timeline)):
        struck = strike(firing.mask) @ whole
        whole = flown((following.tick - firing.tick) / timeline.rate) @ struck
    return whole


def _firings(equations: Equations, timeline: Timeline) -> list[Instant]:
    """The instants at which one of the time bases strikes, with only their bits; and the end."""
    clocks = 0
    for name in equations.periods.values():
        clocks |= equations.program.clocks[name]
    wanted = (clocks & ~ALWAYS) | END
    return [Instant(tick, mask & clocks) for tick, mask in timeline.instants() if mask & wanted]
