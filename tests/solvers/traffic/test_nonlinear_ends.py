"""What crosses the nonlinear road's ends in the first instant, from a uniform road."""

import math

import attrs
import numpy as np
import pytest

from stillwave.blocks import Constant, NonlinearPlant, OpenLoop
from stillwave.solvers import Freeway, VehicleClass
from stillwave.solvers.traffic.inlets import inlet_given, inlet_of
from support import PAPER, chained

INSTANT = 1e-6

# v = 40 (1 - (rho / 0.16)^2), which flows the most at rho = 0.16 / sqrt(3). An exponent of 1 would hide mistakes.
ROAD = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 2, 1, 10, 60)])
CAPACITY = 0.16 / math.sqrt(3) * 40 * 2 / 3
LIGHT = (0.04, 37.5)
HEAVY = (0.12, 17.5)
CRAWLING = (0.14, 9.375)


def first_flows(port, road, state, command=0.0, **inputs):
    plant = NonlinearPlant(road, cells=4, initial=np.outer(state, np.ones(4)))
    diagram = chained(OpenLoop(command), plant)
    for name, value in inputs.items():
        diagram.connect(Constant(value, name=name).output, plant.port(name))
    return diagram.run(INSTANT)[f"plant.{port}"].values[-1] / INSTANT


@pytest.mark.parametrize(("state", "most"), [(HEAVY, CAPACITY), (LIGHT, math.prod(LIGHT))])
def test_the_outlet_lets_out_the_demand_at_most(state, most):
    assert first_flows("exited", ROAD, state, command=9) == pytest.approx([most])


def test_classes_share_a_change_of_outflow_as_the_pressure_ahead_moves_them():
    density = PAPER.equilibrium[::2]
    by_occupancy = density * PAPER.pressure_slopes[:, 0]
    change = first_flows("exited", PAPER, PAPER.equilibrium, command=-0.2) - density * PAPER.equilibrium[1::2]
    assert change == pytest.approx(-0.2 * by_occupancy / by_occupancy.sum())


def test_a_fixed_inlet_sends_no_wave_into_traffic_that_matches_its_inflow():
    slower = PAPER.equilibrium * [1, 0.9, 1, 0.9]
    entering = first_flows("entered", PAPER, slower, inflow=0.9 * PAPER.flow)
    assert entering == pytest.approx(slower[::2] * slower[1::2])


@pytest.mark.parametrize(("state", "flow"), [(LIGHT, CAPACITY), (CRAWLING, math.prod(CRAWLING))])
def test_an_endless_road_sends_what_fits_up_to_its_capacity(state, flow):
    assert first_flows("entered", attrs.evolve(ROAD, inlet="transparent"), state) == pytest.approx([flow])


@pytest.mark.parametrize(
    ("upstream", "state", "flow"),
    [(HEAVY, LIGHT, CAPACITY), (LIGHT, HEAVY, math.prod(LIGHT)), (LIGHT, CRAWLING, math.prod(CRAWLING))],
)
def test_recorded_traffic_enters_at_the_lesser_of_demand_and_supply(upstream, state, flow):
    entering = first_flows("entered", ROAD, state, upstream=upstream, downstream=state)
    assert entering == pytest.approx([flow], rel=1e-4)


def test_vehicles_leave_at_the_recorded_speed_and_the_command_adds_to_that():
    leaving = first_flows("exited", ROAD, HEAVY, command=0.1, upstream=HEAVY, downstream=CRAWLING)
    assert leaving == pytest.approx([0.12 * 9.375 + 0.1])


def test_a_lost_reading_of_the_inflow_leaves_the_roads_own():
    own = inlet_of(PAPER)
    assert inlet_given(own, math.nan, None).inflow == pytest.approx(PAPER.flow)
    assert inlet_given(own, -1.0, None).inflow == 0
