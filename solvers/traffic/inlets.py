"""The nonlinear road's inlets. Each works out the traffic that arrives, and how much of it the road can take."""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import End, Flux, Traffic, demand_of, equilibrium_flow
from stillwave.solvers.traffic.compiled import EMPTY, compiled, dot
from stillwave.solvers.traffic.pressure import is_power_law, occupancy_of, pressure_and_exponent, pressure_at
from stillwave.solvers.traffic.riemann import has_riemann_form, riemann_form
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import AREA, DENSITY, EXPONENT, FREE_SPEED, JAM, RHO, SPEED, W, class_table

_NEWTON_STEPS = 4
_BISECTIONS = 32
_MOST_JAMS = 4.0  # no arriving traffic is taken to thicken past this many times its jam's occupancy

# The linear model's upstream `wave` is shaped [PROBE or ECHO, RHO or W, class]. The probe reads its size off a change
# in the traffic. The echo is the change that one unit of it makes at the inlet, together with its reflections.
PROBE, ECHO = range(2)


class PlainInlet(NamedTuple):
    """The equilibrium's densities arrive, at speeds that are scaled to the total flow `inflow`."""

    inflow: float

    def fed(self, inflow: float) -> "PlainInlet":
        return PlainInlet(inflow)

    @compiled
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        arriving = _scaled_to(self.inflow, classes)
        return _admitted(arriving, self.inflow, edge, classes)


class FixedInlet(NamedTuple):
    """The paper's inlet, which holds the total flow at `inflow`. While the road flows freely, it is a plain one."""

    inflow: float
    wave: Array

    def fed(self, inflow: float) -> "FixedInlet":
        return FixedInlet(inflow, self.wave)

    @compiled
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        if _froude(edge, classes) <= 1:
            arriving = _scaled_to(self.inflow, classes)
        elif len(edge.density) == 1:
            arriving = _at_the_speed_ahead(self.inflow, edge, classes)
        else:
            arriving = _at_held_densities(self.inflow, self.wave, edge, classes)
        return _admitted(arriving, self.inflow, edge, classes)


class TransparentInlet(NamedTuple):
    """An endless road at the equilibrium lies upstream, into which the upstream wave leaves. `inflow` caps its flow.

    largest_wave: the size of the wave that thins that road out to its capacity.
    """

    inflow: float
    wave: Array
    largest_wave: float

    def fed(self, inflow: float) -> "TransparentInlet":
        return TransparentInlet(inflow, self.wave, self.largest_wave)

    @compiled
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        arriving = _from_an_endless_road(self.wave, self.largest_wave, edge, classes)
        return _admitted(arriving, self.inflow, edge, classes)


class RecordedInlet(NamedTuple):
    """Traffic in the `state` z arrives. It keeps its w and its mix, and thickens to the speed ahead or thins out."""

    state: Array

    @compiled
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        density = self.state[::2].copy()
        pressure = _pressures(density, classes)
        carried = self.state[1::2] + pressure
        demand = demand_of(density, carried, classes)
        share = _share_at_speed(edge.speed, density, carried, pressure, classes)
        is_held_up = share > demand.share and share * dot(density, edge.speed) < demand.flow

        flow = np.empty(len(density))
        for i in range(len(density)):
            if is_held_up:
                flow[i] = share * density[i] * edge.speed[i]
            else:
                speed = max(carried[i] - _thinned_pressure(demand.share, density, pressure, classes, i), 0.0)
                flow[i] = demand.share * density[i] * speed
        return Flux(flow, carried)


# A wired inflow makes a new one in every step, which `fed` does in a third of the time of `_replace`.
OwnInlet = PlainInlet | FixedInlet | TransparentInlet


def inlet_of(road: Freeway) -> OwnInlet:
    """The road's own inlet. With no Riemann form there is no upstream wave to reflect or let out, so it is plain."""
    classes = class_table(road)
    if not has_riemann_form(road):
        return PlainInlet(equilibrium_flow(classes))
    wave = _upstream_wave(road)
    if road.inlet == "fixed":
        return FixedInlet(equilibrium_flow(classes), wave)
    return TransparentInlet(math.inf, wave, _size_at_capacity(wave, classes))


def inlet_given(own: OwnInlet, inflow: float | None, upstream: Array | None) -> End:
    """The inlet for a reading of the traffic upstream, or else of the inflow. With neither, it is the road's `own`."""
    if upstream is not None:
        return RecordedInlet(np.maximum(upstream, 0.0, dtype=float))
    if inflow is None or math.isnan(inflow):  # a detector's lost reading is NaN
        return own
    return own.fed(max(float(inflow), 0.0))


def _upstream_wave(road: Freeway) -> Array:
    """The Riemann form has it in rho and v. A change of w is `dv + beta drho`."""
    form = riemann_form(road)
    probe = form.to_waves[-1]
    echo = form.to_physical @ np.append(form.system.inlet, 1)
    wave = np.empty((2, 2, len(road.classes)))
    wave[PROBE, RHO] = probe[::2] - probe[1::2] @ road.pressure_slopes
    wave[PROBE, W] = probe[1::2]
    wave[ECHO, RHO] = echo[::2]
    wave[ECHO, W] = echo[1::2] + road.pressure_slopes @ echo[::2]
    return wave


def _size_at_capacity(wave: Array, classes: Array) -> float:
    """The size of the wave that brings the equilibrium to the occupancy at which it flows the most."""
    density, _, carried = _equilibrium(classes)
    critical_share = demand_of(density, carried, classes).share
    return (critical_share - 1) * occupancy_of(density, classes) / dot(classes[AREA], wave[ECHO, RHO])


@compiled
def _admitted(arriving: Traffic, inflow: float, edge: Traffic, classes: Array) -> Flux:
    """The arriving flows, cut to `inflow` in all, and each to the supply: a jam's density at the speed ahead."""
    density, speed, carried = arriving
    occupancy = occupancy_of(density, classes)
    share = min(1.0, inflow / (dot(density, speed) + EMPTY))
    flow = np.empty(len(density))
    for i in range(len(density)):
        jam_density = density[i] * classes[JAM, i] / occupancy
        flow[i] = min(density[i] * speed[i] * share, jam_density * edge.speed[i])
    return Flux(flow, carried)


@compiled
def _scaled_to(inflow: float, classes: Array) -> Traffic:
    """The equilibrium's rho and w, with its speeds times `inflow / q*`."""
    density, speed, carried = _equilibrium(classes)
    scale = inflow / equilibrium_flow(classes)
    for i in range(len(speed)):
        speed[i] *= scale
    return Traffic(density, speed, carried)


@compiled
def _at_the_speed_ahead(inflow: float, edge: Traffic, classes: Array) -> Traffic:
    """One class in congestion: the road sets v, and `rho = inflow / v`, up to a jam."""
    jam_density = classes[JAM, 0] / classes[AREA, 0]
    density = min(inflow / (edge.speed[0] + EMPTY), jam_density)
    return _traffic(np.full(1, density), edge.speed, classes)


@compiled
def _at_held_densities(inflow: float, wave: Array, edge: Traffic, classes: Array) -> Traffic:
    """Several classes in congestion: rho is rho*, and v is `v* inflow / q*` plus the echo of the upstream wave."""
    density, speed, carried = _equilibrium(classes)
    usual = equilibrium_flow(classes)
    for i in range(len(speed)):
        carried[i] += speed[i] * (inflow / usual - 1)
        speed[i] = speed[i] * inflow / usual

    size = _size_of(wave, edge, Traffic(density, speed, carried))
    for i in range(len(speed)):
        echoed = speed[i] + wave[ECHO, W, i] * size
        speed[i] = min(max(echoed, 0.0), classes[FREE_SPEED, i])
    return _traffic(density, speed, classes)


@compiled
def _from_an_endless_road(wave: Array, largest_wave: float, edge: Traffic, classes: Array) -> Traffic:
    """The equilibrium after the upstream wave. It keeps its w, and fills up or thins out, but not past its capacity."""
    equilibrium = _equilibrium(classes)
    density, speed, carried = equilibrium
    size = min(_size_of(wave, edge, equilibrium), largest_wave)
    for i in range(len(density)):
        density[i] = max(density[i] + wave[ECHO, RHO, i] * size, 0.0)

    pressure = _pressures(density, classes)
    for i in range(len(density)):
        speed[i] = max(carried[i] - pressure[i], 0.0)
    return Traffic(density, speed, carried)


@compiled
def _share_at_speed(speed: Array, density: Array, carried: Array, pressure: Array, classes: Array) -> float:
    """The multiple s of `density` at which traffic moves at `speed`: `sum_i rho_i (w_i - p_i(s) - v_i) = 0`."""
    needed = 0.0
    for i in range(len(speed)):
        needed += density[i] * (carried[i] - speed[i])
    needed = max(needed, 0.0)
    for i in range(len(speed)):
        if not is_power_law(classes, i):
            return _share_by_bisection(needed, density, classes)
    return _share_by_newton(needed, density, pressure, classes)


@compiled
def _share_by_newton(needed: float, density: Array, pressure: Array, classes: Array) -> float:
    """Solve `sum_i rho_i p_i s^gamma_i = needed` on the logarithms, which is exact for one class."""
    share = 1.0
    for _ in range(_NEWTON_STEPS):
        reached = 0.0
        slope = 0.0
        for i in range(len(density)):
            term = density[i] * pressure[i] * share ** classes[EXPONENT, i] + EMPTY
            reached += term
            slope += term * classes[EXPONENT, i]
        share *= (needed / reached) ** (reached / slope)
    return share


@compiled
def _share_by_bisection(needed: float, density: Array, classes: Array) -> float:
    """Solve `sum_i rho_i p_i(s) = needed`. On a law's flat branch, Newton's method would run away."""
    occupancy = occupancy_of(density, classes)
    low = 0.0
    high = 0.0
    for i in range(len(density)):
        high = max(high, _MOST_JAMS * classes[JAM, i])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        reached = 0.0
        for i in range(len(density)):
            reached += density[i] * pressure_at(middle, classes, i)
        if reached < needed:
            low = middle
        else:
            high = middle
    return (low + high) / 2 / occupancy


@compiled
def _thinned_pressure(share: float, density: Array, pressure: Array, classes: Array, i: int) -> float:
    """That of class i at a `share` of the densities, whose own is `pressure`."""
    if is_power_law(classes, i):
        return float(pressure[i] * share ** classes[EXPONENT, i])
    return pressure_at(share * occupancy_of(density, classes), classes, i)


@compiled
def _size_of(wave: Array, edge: Traffic, base: Traffic) -> float:
    """How much of the wave there is in the change from `base` to `edge`."""
    size = 0.0
    for i in range(len(edge.density)):
        from_density = wave[PROBE, RHO, i] * (edge.density[i] - base.density[i])
        from_carried = wave[PROBE, W, i] * (edge.carried[i] - base.carried[i])
        size += from_density + from_carried
    return size


@compiled
def _froude(traffic: Traffic, classes: Array) -> float:
    """F = sum_i rho_i beta_ii / v_i. Above 1, a wave runs upstream."""
    occupancy = occupancy_of(traffic.density, classes)
    froude = 0.0
    for i in range(len(traffic.density)):
        pressure, exponent = pressure_and_exponent(occupancy, classes, i)
        pressure_slope = exponent * pressure / occupancy
        froude += traffic.density[i] * classes[AREA, i] * pressure_slope / (traffic.speed[i] + EMPTY)
    return froude


@compiled
def _equilibrium(classes: Array) -> Traffic:
    """In new arrays, which the caller may change."""
    return _traffic(classes[DENSITY].copy(), classes[SPEED].copy(), classes)


@compiled
def _traffic(density: Array, speed: Array, classes: Array) -> Traffic:
    carried = _pressures(density, classes)
    for i in range(len(density)):
        carried[i] += speed[i]
    return Traffic(density, speed, carried)


@compiled
def _pressures(density: Array, classes: Array) -> Array:
    occupancy = occupancy_of(density, classes)
    pressure = np.empty(len(density))
    for i in range(len(density)):
        pressure[i] = pressure_at(occupancy, classes, i)
    return pressure
