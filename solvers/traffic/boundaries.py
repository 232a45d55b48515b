"""What the nonlinear road's inlets and outlets share.

An end is a named tuple with a compiled method `flows`. numba compiles the scheme for each pair of types that it is
given, and can keep that code on disk, as it cannot when it is given a function.
"""

from typing import Any, NamedTuple, Protocol

from numba.extending import overload

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.compiled import OPTIONS, compiled, dot
from stillwave.solvers.traffic.pressure import occupancy_of, pressure_and_exponent
from stillwave.solvers.traffic.table import DENSITY, SPEED

_BISECTIONS = 16


class Traffic(NamedTuple):
    """rho, v and w = v + p. Each is shaped [class] at one place, and [class, cell] along the road."""

    density: Array
    speed: Array
    carried: Array


class Flux(NamedTuple):
    """The flow, and the w that it carries. Each is shaped [class] through one face, and [class, face] through all."""

    flow: Array
    carried: Array


class Demand(NamedTuple):
    """The most that some traffic can send, and the share of its density at which it does so."""

    flow: float
    share: float


class End(Protocol):
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        """What crosses this end, when `edge` is the traffic just inside it."""


def flows_through(end: End, edge: Traffic, classes: Array) -> Flux:
    """`end.flows` for compiled code, which cannot call a named tuple's methods."""
    return end.flows(edge, classes)


@overload(flows_through, jit_options=OPTIONS, strict=False)
def _flows_by_type(end: Any, edge: Any, classes: Any) -> Any:
    return end.instance_class.flows.py_func


@compiled
def equilibrium_flow(classes: Array) -> float:
    """q*."""
    return dot(classes[DENSITY], classes[SPEED])


@compiled
def demand_of(density: Array, carried: Array, classes: Array) -> Demand:
    """Traffic that thins out to a share s of its density keeps its w, and flows at `q(s) = sum_i s rho_i (w_i - p_i)`.

    The demand is the largest q for s up to 1, found by bisection on `q'(s) = sum_i rho_i (w_i - (1 + gamma_i) p_i)`.
    """
    occupancy = occupancy_of(density, classes)
    low = 0.0
    high = 1.0
    share = high
    for _ in range(_BISECTIONS):
        flow = 0.0
        slope = 0.0
        for i in range(len(density)):
            pressure, exponent = pressure_and_exponent(share * occupancy, classes, i)
            if carried[i] > pressure:  # else the class stands still
                flow += share * density[i] * (carried[i] - pressure)
                slope += density[i] * (carried[i] - (1 + exponent) * pressure)
        if slope > 0 and share == 1:  # it flows freely as it is
            break
        if slope > 0:
            low = share
        else:
            high = share
        share = (low + high) / 2
    return Demand(flow, share)
