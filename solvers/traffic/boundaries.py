"""The nonlinear road's ends: the flow that is asked for, cut to what can be supplied and what is demanded.

An `edge` is the traffic just inside an end, shaped [rho or v or w, class].
"""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.compiled import EMPTY, compiled, occupancy_of, pressure_at
from stillwave.solvers.traffic.riemann import has_riemann_form, riemann_form
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import AREA, DENSITY, EXPONENT, FREE_SPEED, JAM, SPEED

# Rows of the inlet table. In (rho, w), PROBE reads the upstream wave off the edge, and ECHO is the state that one
# unit of it makes at the inlet. KIND holds one of the three values below.
PROBE, ECHO, KIND = 0, 2, 4
PLAIN, FIXED, TRANSPARENT = range(3)


def plain_inlet(classes: int) -> Array:
    """The inlet table that reflects nothing."""
    return np.zeros((KIND + 1, classes))


def inlet_table(road: Freeway) -> Array:
    """A road with no Riemann form has no upstream wave to reflect, and gets the plain inlet."""
    table = plain_inlet(len(road.classes))
    if not has_riemann_form(road):
        return table
    form = riemann_form(road)
    probe, echo = form.to_waves[-1], form.to_physical @ np.append(form.system.inlet, 1)
    table[PROBE : PROBE + 2] = probe[::2] - probe[1::2] @ road.pressure_slopes, probe[1::2]
    table[ECHO : ECHO + 2] = echo[::2], echo[1::2] + road.pressure_slopes @ echo[::2]
    table[KIND] = FIXED if road.inlet == "fixed" else TRANSPARENT
    return table


@compiled
def inlet_flows(edge: Array, classes: Array, inlet: Array, inflow: float, flows: Array, brought: Array) -> None:
    """Fill in each class's entering flow and its w. `inflow` is the total that arrives, or NaN for the road's own."""
    n, kind = edge.shape[1], inlet[KIND, 0]
    density, speed = classes[DENSITY].copy(), classes[SPEED].copy()
    usual, occupancy = (density * speed).sum(), occupancy_of(density, classes)
    if np.isnan(inflow):
        inflow = np.inf if kind == TRANSPARENT else usual
    for i in range(n):
        brought[i] = speed[i] + pressure_at(occupancy, classes, i)

    if kind == TRANSPARENT:
        # An endless road at the equilibrium lies upstream. It thins out or fills up, but gives no more than capacity.
        critical = _most_flow(density, brought, classes)[0]
        reach = (critical - 1) * occupancy / (classes[AREA] * inlet[ECHO]).sum()
        density = np.maximum(density + inlet[ECHO] * min(_upstream_wave(edge, inlet, density, brought), reach), 0.0)
        occupancy = occupancy_of(density, classes)
        for i in range(n):
            speed[i] = max(brought[i] - pressure_at(occupancy, classes, i), 0.0)
    elif kind == FIXED and _congested(edge, classes):
        if n == 1:
            speed[0] = edge[1, 0]
            density[0] = min(inflow / (speed[0] + EMPTY), classes[JAM, 0] / classes[AREA, 0])
        else:
            brought += speed * (inflow / usual - 1)
            speed = speed * inflow / usual + inlet[ECHO + 1] * _upstream_wave(edge, inlet, density, brought)
            speed = np.minimum(np.maximum(speed, 0.0), classes[FREE_SPEED])
        occupancy = occupancy_of(density, classes)
        for i in range(n):
            brought[i] = speed[i] + pressure_at(occupancy, classes, i)
    else:
        speed *= inflow / usual

    total, occupancy = (density * speed).sum() + EMPTY, occupancy_of(density, classes)
    for i in range(n):
        # The supply: at most a jam's density, moving at the speed of the traffic ahead.
        supply = density[i] * classes[JAM, i] / occupancy * edge[1, i]
        flows[i] = min(density[i] * speed[i] * min(1.0, inflow / total), supply)


@compiled
def outlet_flows(edge: Array, classes: Array, wanted: float, flows: Array) -> None:
    """Fill in each class's leaving flow. A change in the pressure ahead moves all speeds until the total is met."""
    density, speed, n = edge[0], edge[1], edge.shape[1]
    if wanted > (density * speed).sum():
        wanted = min(wanted, max(_most_flow(density, edge[2], classes)[1], (density * speed).sum()))
    occupancy, give = occupancy_of(density, classes), np.empty(n)
    for i in range(n):
        pressure = pressure_at(occupancy, classes, i)
        give[i] = density[i] * classes[EXPONENT, i] * pressure + EMPTY * density[i]
        flows[i] = density[i] * (speed[i] if speed[i] > 0 else min(edge[2, i] - pressure, 0.0))
    for _ in range(n):
        flows += give * ((max(wanted, 0.0) - flows.sum()) / (give.sum() + EMPTY**3))
        for i in range(n):
            if flows[i] <= 0:
                flows[i] = give[i] = 0.0


@compiled
def recorded_inlet_flows(edge: Array, classes: Array, recorded: Array, flows: Array, brought: Array) -> None:
    """Traffic in the `recorded` state z arrives. It keeps its w and its mix, and thickens to the speed ahead."""
    density, n = recorded[::2].copy(), edge.shape[1]
    occupancy, pressure = occupancy_of(density, classes), np.empty(n)
    for i in range(n):
        pressure[i] = pressure_at(occupancy, classes, i)
        brought[i] = recorded[2 * i + 1] + pressure[i]
    critical, demand = _most_flow(density, brought, classes)
    needed, share = max((density * (brought - edge[1])).sum(), 0.0), 1.0
    for _ in range(4):  # Newton's method on the logarithm, which is exact for one class
        terms = density * pressure * share ** classes[EXPONENT] + EMPTY
        share *= (needed / terms.sum()) ** (terms.sum() / (terms * classes[EXPONENT]).sum())
    if share > critical and share * (density * edge[1]).sum() < demand:
        flows[:] = share * density * edge[1]
    else:
        flows[:] = critical * density * np.maximum(brought - pressure * critical ** classes[EXPONENT], 0.0)


@compiled
def _upstream_wave(edge: Array, inlet: Array, density: Array, carried: Array) -> float:
    return float((inlet[PROBE] * (edge[0] - density) + inlet[PROBE + 1] * (edge[2] - carried)).sum())


@compiled
def _congested(edge: Array, classes: Array) -> bool:
    occupancy, froude = occupancy_of(edge[0], classes), 0.0
    for i in range(edge.shape[1]):
        slope = classes[EXPONENT, i] * pressure_at(occupancy, classes, i) / occupancy
        froude += edge[0, i] * classes[AREA, i] * slope / (edge[1, i] + EMPTY)
    return froude > 1


@compiled
def _most_flow(density: Array, carried: Array, classes: Array) -> tuple[float, float]:
    """The demand: the share of `density`, at most all, at which this traffic flows the most, and that flow."""
    occupancy = occupancy_of(density, classes)
    low, high, share, flow = 0.0, 1.0, 1.0, 0.0
    for _ in range(16):
        flow, slope = 0.0, 0.0
        for i in range(len(density)):
            pressure = pressure_at(share * occupancy, classes, i)
            if carried[i] > pressure:
                flow += share * density[i] * (carried[i] - pressure)
                slope += density[i] * (carried[i] - (1 + classes[EXPONENT, i]) * pressure)
        if slope > 0 and share == 1:
            break
        low, high = (share, high) if slope > 0 else (low, share)
        share = (low + high) / 2
    return share, flow
