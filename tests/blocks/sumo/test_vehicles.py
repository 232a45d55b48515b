"""Single vehicles: who arrives, who obeys and reports, and what is counted."""

import math

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    ConnectedVehicles,
    Constant,
    FixedSpeeds,
    OpenLoop,
    ProbeSensor,
    SpeedLimits,
    SumoPlant,
    Table,
    try_block,
)
from stillwave.blocks.sumo.arrivals import Draws, Vehicle
from stillwave.blocks.sumo.tally import Tally
from stillwave.diagrams import SimulationError, load_scenario, metrics
from stillwave.diagrams.traffic.studies.vehicle_metrics import vehicle_metrics
from stillwave.solvers import InputError
from stillwave.solvers.traffic.vehicles import state_of_vehicles
from support import chained, run_paper

libsumo = pytest.importorskip("libsumo", reason="needs the extra 'sumo'")
ROAD = attrs.evolve(load_scenario("sumo").road, length=500)
LIGHT = SumoPlant(ROAD, inflow=0.3, demand=0.0, warm_up=0)


def ordered(plant, *orders):
    """Each order is a speed and its actuator."""
    loop = chained(OpenLoop(), plant)
    for number, (speed, actuator) in enumerate(orders):
        loop.chain(FixedSpeeds(ROAD, speed, name=f"law_{number}"), actuator, plant)
    return loop


def traces(loop, until):
    """Each vehicle's speeds on each edge, as SUMO itself tells them."""
    seen = {}

    def look(_):
        for name in libsumo.vehicle.getIDList():
            edge = libsumo.vehicle.getRoadID(name)
            seen.setdefault(edge, {}).setdefault(name, []).append(libsumo.vehicle.getSpeed(name))

    return loop.run(until, stop=look), seen


def held_to(speed, seen):
    return {name for name, speeds in seen["section"].items() if speeds[-1] == pytest.approx(speed, abs=1e-4)}


def test_a_vehicle_relaxes_to_the_advice_and_is_released_past_the_outlet():
    alone = attrs.evolve(LIGHT, inflow=0.02)
    _, seen = traces(ordered(alone, (20.0, ConnectedVehicles(ROAD, share=1, response=8))), 200)
    name, speeds = next(iter(seen["section"].items()))
    assert speeds[0] > 22
    assert speeds == pytest.approx(20 + (speeds[0] - 20) * np.exp(-0.5 * np.arange(len(speeds)) / 8))
    assert seen["away"][name][-1] > speeds[-1] + 1


def test_advice_to_go_faster_changes_nothing():
    busy = attrs.evolve(LIGHT, inflow=0.8, demand=0.2)
    free = ordered(busy).run(90)
    urged = ordered(busy, (60.0, ConnectedVehicles(ROAD, share=1))).run(90)
    assert np.array_equal(free[busy.state].values, urged[busy.state].values)


def test_a_larger_share_contains_a_smaller_and_those_are_the_ones_that_report():
    plant = attrs.evolve(LIGHT, lanes=4, probe_share=0.3)
    result, seen = traces(ordered(plant, (15.0, ConnectedVehicles(ROAD, share=0.3, response=1))), 300)
    _, seen_with_more = traces(ordered(plant, (15.0, ConnectedVehicles(ROAD, share=0.7, response=1))), 300)
    through = seen["merge"].keys() & seen_with_more["merge"].keys()
    few = held_to(15, seen) & through
    more = held_to(15, seen_with_more) & through
    assert few < more
    assert len(few) / len(through) == pytest.approx(0.3, abs=0.15)
    density, flow = result[plant.probes].values[:, :2, -3].sum(axis=0)
    assert flow / density == pytest.approx(15, abs=0.1)


def test_the_lower_of_two_orders_holds_and_each_class_has_its_own():
    signs = SpeedLimits(ROAD, compliance=1, response=1, max_change=30)
    trucks = ConnectedVehicles(ROAD, share=(0, 1), response=1)
    result = ordered(attrs.evolve(LIGHT, lanes=4), (50 / 3.6, signs), (10.0, trucks)).run(200)
    near_the_end = result["plant.state"].values[..., -3]
    assert near_the_end[near_the_end[:, 0] > 0, 1].max() == pytest.approx(50 / 3.6, abs=0.01)
    assert near_the_end[near_the_end[:, 2] > 0, 3].max() == pytest.approx(10, abs=0.01)


def test_a_capped_vehicle_still_brakes_as_hard_as_safety_needs():
    loop = ordered(attrs.evolve(LIGHT, lanes=1, warm_up=30), (15.0, ConnectedVehicles(ROAD, share=1)))
    with loop.start(30) as simulation:
        while simulation.time < 10:
            simulation.step()
        *_, follower, leader = libsumo.edge.getLastStepVehicleIDs("section")
        libsumo.vehicle.setMaxSpeed(leader, 0.01)
        libsumo.vehicle.setPreviousSpeed(leader, 0)
        libsumo.vehicle.moveTo(follower, "section_0", libsumo.vehicle.getLanePosition(leader) - 45)
        assert libsumo.vehicle.getSpeed(follower) ** 2 / (2 * 2.0) > 45  # comfortable braking would not do
        assert not simulation.run().warnings


def test_demand_follows_the_inputs_and_its_backlog_stays_out_of_sumo():
    plant = SumoPlant(ROAD, inflow=0.0, demand=0.0, nominal=0.0, warm_up=0)
    loop = chained(OpenLoop(), plant)
    loop.connect(Table([0, 20, 120], [-1.0, 8.0, 0.0], hold=True).output, plant.ramp_inflow)
    with loop.start(150) as simulation:
        while simulation.time < 140:
            simulation.step()
        assert len(libsumo.simulation.getPendingVehicles()) == 1
        result = simulation.run()
    waiting = result[plant.waiting].values
    assert not waiting[:41].any()
    assert waiting[-1] == pytest.approx(800, abs=3 * math.sqrt(800))

    # Behind the red signal each has stopped once, and idles as SUMO's standing vehicles do.
    _, stops, _, fuel = result[plant.totals].values.T
    assert 0 <= stops[-1] - waiting[-1] <= 300 / 7  # those that fit on the ramp may have stopped before it too
    assert (fuel[-1] - fuel[-3]) / waiting[-1] == pytest.approx(idling_of_a_car(), rel=0.02)
    assert vehicle_metrics(result)["longest_wait"] == pytest.approx(150 - 20 - 20, abs=3)


def idling_of_a_car():
    """In kg/s, of one that stands at the red signal."""
    with chained(OpenLoop(), SumoPlant(ROAD, inflow=0.0, demand=0.5, nominal=0.0, warm_up=90)).start(1):
        first = libsumo.edge.getLastStepVehicleIDs("ramp")[-1]
        assert libsumo.vehicle.getSpeed(first) < 0.01
        return 1e-6 * libsumo.vehicle.getFuelConsumption(first)


def test_a_flow_in_the_wrong_unit_is_refused():
    loop = chained(OpenLoop(), LIGHT)
    loop.connect(Constant(1800.0).output, LIGHT.port("inflow"))
    with pytest.raises((InputError, SimulationError), match="divide by 3600"):
        loop.run(1)


def test_the_distance_is_that_of_all_vehicles_and_a_free_road_has_no_stops():
    plant = attrs.evolve(LIGHT, inflow=0.1, demand=0.05, nominal=1.0)
    result, seen = traces(ordered(plant), 150)
    driven = 0.5 * sum(sum(speeds) for edge in seen.values() for speeds in edge.values())
    assert result[plant.totals].values[-1, 0] == pytest.approx(driven, rel=0.01)
    figures = vehicle_metrics(result)
    assert figures["stops"] == 0
    assert 30e-6 < figures["fuel"] < 150e-6  # 4 to 20 litres in 100 km
    assert figures["longest_wait"] < 15
    assert vehicle_metrics(run_paper(1, plant__cells=10)) == {}


@pytest.mark.parametrize(
    ("speeds", "stops", "hard_braking"),
    [
        ([4, 2, 0.5, 2.5, 0.5, 3.5, 1.6, 0], 2, 0),  # creeping is no new stop, and 2 m/s^2 is not yet hard
        ([20, 17, 16, 13, 13, 10], 0, 2),
        ([0, 0, 2], 1, 0),  # it came up to a queue at the entrance
    ],
)
def test_stops_and_hard_braking_count_once_each(speeds, stops, hard_braking):
    tally = Tally(step=1.0)
    vehicle = Vehicle("car", kind=0, arrived=0.0, speed_factor=1.0, draws=Draws(0.5, 0.5))
    for speed in speeds:
        tally.note_speeds([vehicle], [speed])
    assert tally.totals()[:3] == (sum(speeds), stops, hard_braking)


def test_probes_of_everyone_give_the_state_and_of_some_its_mean():
    def state_and_estimate(share, until):
        plant = attrs.evolve(LIGHT, inflow=0.6, warm_up=30, probe_share=share)
        sensor = ProbeSensor(ROAD, period=0.5, averaging=0, reach=0)
        loop = chained(OpenLoop(), plant, sensor)
        result = loop.run(until)
        return result[plant.state].values, result[sensor.measurement].values

    state, estimate = state_and_estimate(1.0, until=20)
    is_there = np.repeat(state[:, ::2] > 1e-6, 2, axis=1)
    assert estimate[is_there] == pytest.approx(state[is_there])
    state, estimate = state_and_estimate(0.5, until=300)
    assert np.nan_to_num(estimate[:, 0]).mean() == pytest.approx(state[:, 0].mean(), rel=0.25)


def test_a_class_that_is_not_heard_has_the_speed_of_the_others_and_silence_is_missing():
    def reading(probes):
        return try_block(ProbeSensor(ROAD), {"probes": probes}, grid=[0, 250, 500]).outputs["measurement"]

    assert np.isnan(reading(np.zeros((4, 3)))).all()
    cars_alone = [[0.1, 0, 0], [0.8, 0, 0], [0, 0, 0], [0, 0, 0]]
    assert reading(cars_alone) == pytest.approx(np.array([[0.1, 0, 0], [8, 8, 8], [0, 0, 0], [8, 8, 8]]))


def test_rush_hour_without_control_never_shows_red_and_its_laws_run_on_probes():
    short = load_scenario("rush-hour", {"run.duration": "2 min", "road.length": "600 m", "plant.warm_up": "30 s"})
    off = short.changed({"controller.kind": "none", "advice.kind": "none"})
    always_green = off.changed({"plant.nominal": "10 veh/s"})
    assert np.array_equal(off.run()["plant.totals"].values, always_green.run()["plant.totals"].values)
    figures = metrics(short.road, short.changed({"sensor.kind": "probes"}).run())
    assert np.isfinite([figures[name] for name in ("stops", "hard_braking", "fuel", "longest_wait")]).all()


def test_a_smooth_road_is_not_calm_while_a_backlog_grows():
    keys = {"road.length": "200 m", "plant.inflow": "600 veh/h", "plant.warm_up": "30 s", "run.duration": "200 s"}
    shut = {"controller.kind": "none", "controller.value": "900 veh/h", "meter.min_rate": "0 veh/h"}
    scenario = load_scenario("sumo", keys | shut)
    assert metrics(scenario.road, scenario.run())["outcome"] == "not stabilised"
    assert metrics(scenario.road, scenario.changed({"plant.demand": "0 veh/h"}).run())["outcome"] == "calm"


@pytest.mark.parametrize("cells", [5, 500])
def test_the_gaps_between_slow_vehicles_are_no_waves(cells):
    x = np.linspace(0, 500, cells + 1)
    state = state_of_vehicles(
        x, np.array([90.0, 310.0]), np.array([8.0, 8.0]), np.array([0, 1]), np.array([30.0, 25.0])
    )
    assert state[1::2] == pytest.approx(8.0)
