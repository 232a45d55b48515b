import numpy as np
import pytest

from stillwave.blocks import (
    BacksteppingController,
    Constant,
    Function,
    Gain,
    InletSensor,
    Integrator,
    LinearPlant,
    Ode,
    OpenLoop,
    RampMeter,
    Step,
)
from stillwave.diagrams import Checkpoint, SimulationError, WiringError, load_scenario, output_feedback
from stillwave.solvers import InputError
from support import DATA, PAPER, chained, feedback_loop


def test_your_own_loop_acts_with_no_delay():
    gain = Gain(2)
    integrator = Integrator(1.0)
    simulation = chained(gain, integrator).start(1, step=0.1, inputs={gain.input: 0.0})
    while not simulation.finished:
        simulation.step({gain.input: -simulation[integrator.output]})
    assert simulation.result[integrator.output].values == pytest.approx(0.8 ** np.arange(11))
    assert simulation.result[gain.output].values[:-1] == pytest.approx(-2 * 0.8 ** np.arange(10))
    with pytest.raises(InputError, match="ended"):
        simulation.step()


def test_only_open_inputs_can_be_fed():
    diagram = chained(Constant(1), Gain(2))
    with pytest.raises(WiringError, match="not an open input"):
        diagram.start(1, inputs={"gain.input": 1})
    with pytest.raises(WiringError, match="not named"):
        diagram.start(1).step({"gain.input": 1})


def test_stopping_and_choosing_what_to_record():
    loop = load_scenario("paper", {"plant.cells": 20}).diagram()
    result = loop.run(
        1000, record=["plant.state", "plant.outflow"], frames=10, stop=lambda now: now["meter.outflow"] > 1
    )
    outflow = result["meter.outflow"]
    assert list(result) == ["plant.state", "meter.outflow"]
    assert outflow.values[-1] > 1 >= outflow.values[:-1].max()
    assert result["plant.state"].time[-1] == outflow.time[-1]


@pytest.mark.parametrize(
    ("raised", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (ZeroDivisionError, SimulationError)]
)
def test_a_broken_run_leaves_its_result(raised, seen):
    def fragile(t):
        if t > 0.55:
            raise raised
        return t

    with pytest.raises(seen) as caught:
        chained(Function(fragile)).run(1, step=0.1)
    assert caught.value.result["fragile.output"].values == pytest.approx(np.arange(6) / 10)


def test_the_traffic_loop_resumes_from_a_file(tmp_path):
    keys = {"plant.cells": 30, "observer.kind": "inlet", "meter.period": "2 s", "meter.delay": "3 s"}
    loop = load_scenario("paper", keys).diagram()
    first = loop.start(40.3)
    first.run()
    first.checkpoint().save(tmp_path / "pause.npz")
    resumed = loop.run(150, resume=Checkpoint.load(tmp_path / "pause.npz"))
    assert np.array_equal(resumed["estimate.state"].values, loop.run(150)["estimate.state"].values[41:])
    with pytest.raises(InputError, match="differ in controller"):
        loop.replace("controller", OpenLoop()).run(150, resume=first.checkpoint())
    with pytest.raises(InputError, match="Leave both out"):
        loop.run(150, step=0.5, resume=first.checkpoint())


def test_checkpoint_format_1_still_opens():
    resumed = feedback_loop(Step(), Integrator()).run(2, resume=Checkpoint.load(DATA / "checkpoint_format_1.npz"))
    output = resumed["integrator.output"]
    assert output.time[0] == 1
    assert output.values == pytest.approx(1 - np.exp(-output.time))


def test_the_compensator_is_the_output_feedback_loop():
    plant = LinearPlant(PAPER, cells=30)
    compensator = output_feedback(PAPER)
    meter = RampMeter()
    loop = chained(plant, InletSensor(), compensator, meter, plant)
    loop.chain(meter, compensator)
    flat = load_scenario("paper", {"plant.cells": 30, "observer.kind": "inlet"}).diagram().run(200)
    assert loop.run(200)[compensator.command].values == pytest.approx(flat["controller.command"].values, abs=1e-10)
    idle = loop.replace(compensator, output_feedback(PAPER, controller=OpenLoop())).run(200)
    assert not idle["compensator.controller.command"].values.any()


def test_one_subsystem_can_be_used_twice():
    inside = chained(Gain(2), Integrator())
    first, second = (inside.expose({"rate": "gain.input"}, {"total": "integrator.output"}, name) for name in "ab")
    assert chained(Constant([1, 2]), first, second).run(1)["b.total"].values[-1] == pytest.approx([2, 4])
    with pytest.raises(WiringError, match=r"gain\.input is open"):
        inside.expose({}, {"total": "integrator.output"})
    with pytest.raises(WiringError, match=r"a\.rate is open"):
        chained(first).run(1)


def test_an_ode_needs_no_input():
    for derivative in (lambda t, x: -x, lambda t, x, u: -x):
        assert chained(Ode(derivative, 1.0)).run(1)["ode.output"].values[-1] == pytest.approx(np.exp(-1))
    with pytest.raises(SimulationError, match=r"uses u, but its input is open\. Wire one"):
        chained(Ode(lambda t, x, u: u - x, 1.0)).run(1)
    with pytest.raises(InputError, match=r"must take \(t, x, u\)"):
        chained(Constant(1), Ode(lambda t, x: -x, 1.0)).run(1)


def test_a_function_of_another_type_is_told_of_returns():
    with pytest.raises(SimulationError, match=r"returns=SignalType\.scalar\(\)"):
        chained(Constant([1, 2]), Function(lambda pair: pair.sum())).run(1)
    with pytest.raises(WiringError, match="returns="):
        chained(LinearPlant(PAPER), Function(lambda state: state.mean()), RampMeter())


def test_a_state_on_a_port_for_waves_is_told_of_the_transform():
    with pytest.raises(WiringError, match=r"put a RiemannTransform\(road\) between"):
        chained(LinearPlant(PAPER), BacksteppingController(PAPER))
