import pickle

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    BacksteppingController,
    InletObserver,
    LinearPlant,
    OpenLoop,
    PointSensor,
    RampMeter,
    RiemannTransform,
)
from stillwave.diagrams import Diagram, WiringError, load_scenario
from stillwave.solvers import InputError, StillwaveWarning
from support import CARS, PAPER, TRUCKS


@pytest.fixture
def loop():
    return load_scenario("paper", {"plant.cells": 20}).diagram()


def test_connect_and_chain_build_the_same_graph(loop):
    plant, riemann, controller, meter = loop.blocks.values()
    wired = Diagram()
    wired.connect(plant.state, riemann.state)
    wired.connect(riemann.waves, controller.waves)
    wired.connect(controller.command, meter.command)
    wired.connect("meter.outflow", "plant.outflow")
    assert list(wired.graph.edges(data=True)) == list(loop.graph.edges(data=True))
    assert wired.graph["riemann"]["controller"][0]["type"].shape == (4, 21)


@pytest.mark.parametrize(
    ("after", "message"),
    [
        (BacksteppingController(PAPER), r"plant\.state to controller\.waves.*physical"),
        (RampMeter(), r"plant\.state to meter\.command.*a field.*a scalar"),
        (RiemannTransform(attrs.evolve(PAPER, classes=[TRUCKS, CARS])), "same order"),
        (RiemannTransform(attrs.evolve(PAPER, length=900)), r"riemann\.state.*900 m"),
        (PointSensor(1200), "past the road's end"),
    ],
)
def test_a_wrong_wire_names_both_ports_and_changes_nothing(after, message):
    diagram = Diagram()
    plant = LinearPlant(PAPER)
    with pytest.raises(WiringError, match=message):
        diagram.connect(plant.state, after.port(next(iter(after.input_ports()))))
    assert not diagram.blocks


def test_a_mistake_shows_at_the_wire_that_completes_it():
    diagram = Diagram()
    sensor = PointSensor(1200)
    diagram.add(sensor)
    with pytest.raises(WiringError, match="inlet"):
        diagram.chain(sensor, InletObserver(PAPER))


def test_two_drivers(loop):
    with pytest.raises(WiringError, match=r"meter\.outflow already drives it \(wired at .*\.py:\d+"):
        loop.connect(OpenLoop().command, "plant.outflow")


def test_an_open_input():
    diagram = Diagram()
    diagram.add(LinearPlant(PAPER))
    with pytest.raises(WiringError, match=r"plant\.outflow is open"):
        diagram.run(1)


def test_misspelt_and_reversed_ports(loop):
    plant = loop.blocks["plant"]
    with pytest.raises(AttributeError, match="Did you mean 'state'"):
        _ = plant.stat
    with pytest.raises(WiringError, match="Did you mean 'plant'"):
        loop.connect("plnt.state", "riemann.state")
    with pytest.raises(WiringError, match=r"plant\.outflow is an input"):
        loop.connect(plant.outflow, plant.state)


def test_an_algebraic_loop_is_printed_as_a_chain():
    first = RampMeter(name="a")
    second = RampMeter(name="b")
    with pytest.raises(WiringError, match=r"a\.command -> a\.outflow -> b\.command -> b\.outflow -> a\.command"):
        Diagram().chain(first, second, first)
    Diagram().chain(first, RampMeter(delay=1), first)


def test_replace_makes_a_new_diagram(loop):
    before = loop.run(20)["meter.outflow"].values
    assert not loop.replace("controller", OpenLoop()).run(20)["controller.command"].values.any()
    assert before.any()
    assert np.array_equal(loop.run(20)["meter.outflow"].values, before)
    with pytest.raises(WiringError, match=r"no port for controller\.waves"):
        loop.replace("controller", RampMeter())


def test_a_diagram_pickles(loop):
    copy = pickle.loads(pickle.dumps(loop))
    plant = copy.blocks["plant"]
    assert np.array_equal(copy.run(20, record=[plant.state])[plant.state].values, loop.run(20)["plant.state"].values)


def test_the_step_fits_the_meter(loop):
    assert loop.replace("meter", RampMeter(period=5, delay=3)).run(10).step == 1
    assert loop.replace("meter", RampMeter(period=30)).run(10).step == 30 / 11
    assert loop.replace("plant", LinearPlant(PAPER, step=0.125)).run(10).step == 0.125
    with pytest.warns(StillwaveWarning, match="delay of 3.14159 s is no multiple"):
        loop.replace("meter", RampMeter(period=5, delay=3.14159)).run(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 10, "step": 5}, "CFL.* of plant"),
        ({"until": 1e12}, "limit"),
        ({"until": -1}, "until"),
        ({"until": 1e7, "frames": None}, "GB"),
    ],
)
def test_runs_that_cannot_be_done(loop, options, message):
    with pytest.raises(InputError, match=message):
        loop.run(**options)
