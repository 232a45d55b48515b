"""Runs with the defaults: their error, and their time beside one hand-written function in `solve_ivp`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from _measure import best_times, report
from scipy.integrate import solve_ivp

from stillwave.blocks import DeadTime, Gain, Integrator, Ode, SampleHold, Saturation, Sine, Step, Sum
from stillwave.diagrams import Diagram

Rates = Callable[[float, Any], list[float]]


def van_der_pol(mu: float) -> Rates:
    return lambda t, x: [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]]


def robertson(t: float, x: Any) -> list[float]:
    slow = 0.04 * x[0]
    back = 1e4 * x[1] * x[2]
    fast = 3e7 * x[1] ** 2
    return [back - slow, slow - back - fast, fast]


def ours(rates: Rates, start: list[float], until: float) -> float:
    block = Ode(rates, start)
    diagram = Diagram()
    diagram.add(block)
    return float(diagram.run(until)[block.output].values[-1, 0])


def scipy(rates: Rates, start: list[float], until: float, tolerance: float) -> float:
    """LSODA, which also needs no word on stiffness, with a thousand points to plot."""
    times = np.linspace(0, until, 1001)
    solution = solve_ivp(rates, (0, until), start, "LSODA", times, rtol=tolerance, atol=1e-4 * tolerance)
    return float(solution.y[0, -1])


def measure(name: str, rates: Rates, start: list[float], until: float, exact: float | None = None) -> None:
    true = scipy(rates, start, until, 1e-13) if exact is None else exact
    report(f"{name}: relative error at the end", abs(ours(rates, start, until) / true - 1), at_most=1e-6)

    def is_tight_enough(tolerance: float) -> bool:
        return abs(scipy(rates, start, until, tolerance) / true - 1) <= 1e-6

    loosest = next(filter(is_tight_enough, 10.0 ** -np.arange(6, 13)))
    own, peer = best_times(lambda: ours(rates, start, until), lambda: scipy(rates, start, until, loosest), rounds=3)
    report(f"{name}: time (s)", own)
    report(f"{name}: time / solve_ivp's to 1e-6", own / peer)


measure("oscillator, 318 periods", lambda t, x: [x[1], -16 * x[0]], [1, 0], until=500, exact=math.cos(2000))
measure("Van der Pol, mu = 5", van_der_pol(5), [2, 0], until=150)
measure("Van der Pol, mu = 1,000", van_der_pol(1000), [2, 0], until=3000)
measure("Robertson", robertson, [1, 0, 0], until=100)


def beside_fixed_steps(name: str, diagram: Diagram, until: float) -> None:
    """Diagrams that RK4 already gets right with the default step."""
    own, fixed = best_times(lambda: diagram.run(until), lambda: diagram.run(until, method="rk4"), rounds=3)
    report(f"{name}: time / RK4's on the same instants", own / fixed)


for name, extra in (("smooth loop", Gain(1)), ("sampled loop", SampleHold(0.01)), ("delayed loop", DeadTime(0.01))):
    error = Sum("+-")
    loop = Diagram()
    loop.chain(Step(), error, extra, Integrator(), error)
    beside_fixed_steps(name, loop, 10)
clipped = Diagram()
clipped.chain(Sine(), Saturation(-0.5, 0.5), Integrator())
beside_fixed_steps("a sine through a saturation", clipped, 10)
