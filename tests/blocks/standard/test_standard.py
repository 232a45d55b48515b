import numpy as np
import pytest
from scipy import signal

from stillwave.blocks import (
    PID,
    BacksteppingController,
    Constant,
    Function,
    Gain,
    InletSensor,
    Integrator,
    LinearPlant,
    Mux,
    Noise,
    Quantiser,
    Ramp,
    RampMeter,
    RateLimit,
    Saturation,
    Select,
    Sine,
    StateSpace,
    Step,
    Sum,
    Switch,
    Table,
    TransferFunction,
    try_block,
)
from stillwave.diagrams import WiringError
from stillwave.solvers import InputError
from support import PAPER, chained


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (Step(3, at=2), {}, 3),
        (Step(3, at=1, duration=1), {}, 0),
        (Ramp([1, 2], at=0.5), {}, [1.5, 3]),
        (Sine(2, frequency=1 / 8), {}, 2),
        (Table([0, 4], [[0, 1], [2, 3]]), {}, [1, 2]),
        (Table([0, 4], [5, 7], hold=True), {}, 5),
        (Table([3, 4], [5, 7]), {}, 5),
        (Gain([[1, 10]]), {"input": [2, 3]}, 32),
        (Sum("-++"), {"input1": 1, "input2": 2, "input3": 4}, 5),
        (Function(lambda a, t, b, scale=2: scale * a * t + b), {"a": 3, "b": 1}, 13),
        (Function(np.hypot), {"input1": 3, "input2": 4}, 5),
        (Mux(), {"input1": 1, "input2": [2, 3]}, [1, 2, 3]),
        (Select([2, 0]), {"input": [4, 5, 6]}, [6, 4]),
        (Switch(1), {"condition": 0.5, "above": 1, "below": 2}, 2),
        (Saturation(high=1), {"input": [-5, 5]}, [-5, 1]),
        (Quantiser(0.25), {"input": -0.4}, -0.5),
        (TransferFunction([0, 4], [2]), {"input": 3}, 6),
    ],
)
def test_outputs_at_two_seconds(block, inputs, expected):
    assert try_block(block, inputs, t=2).outputs["output"] == pytest.approx(expected)


def test_a_block_is_testable_alone():
    assert try_block(StateSpace(-2, 1, 1), {"input": 1}, state=np.array([3.0])).derivative == pytest.approx([-5])
    controller = BacksteppingController(PAPER)
    assert try_block(controller, {"waves": np.zeros((4, 11))}, grid=np.linspace(0, 1000, 11)).outputs == {"command": 0}
    with pytest.raises(InputError, match="grid"):
        try_block(controller, {"waves": np.zeros((4, 11))})


def test_the_rate_limit():
    output = chained(Table([0, 1, 3], [0, 1, 0.5], hold=True), RateLimit(2)).run(4, step=0.1)["rate_limit.output"]
    assert output.values == pytest.approx(np.interp(output.time, [1, 1.5, 3, 3.25], [0, 1, 1, 0.5]))


def test_noise_depends_on_its_seed_alone():
    one, same, other = (chained(Noise([1, 1], 1, seed)).run(9)["noise.output"].values for seed in (1, 1, 2))
    assert np.array_equal(one, same)
    assert len(np.unique([one, other])) == 40


@pytest.mark.parametrize("system", [signal.lti([1, 2], [1, 3, 5]), signal.ZerosPolesGain([-3], [-1], 2)])
def test_scipy_systems_and_transfer_functions_agree_with_scipy(system):
    ratio = system.to_tf()
    for block in (StateSpace.from_system(system), TransferFunction(ratio.num, ratio.den)):
        output = chained(Step(), block).run(3)[block.output]
        assert output.values == pytest.approx(signal.step(system, T=output.time)[1], abs=1e-8)


def test_blocks_take_on_the_type_of_their_wires():
    plant = LinearPlant(PAPER, cells=8)
    source = Constant(0)
    speed = Select("cars.speed")
    diagram = chained(source, plant, Gain(2), InletSensor(), speed, Saturation(0, 30))
    result = diagram.run(1)
    assert result["gain.output"].type == result[plant.state].type
    assert result[source.output].unit == "veh/s"
    assert result["saturation.output"].unit == "m/s"
    with pytest.raises(WiringError, match="unit="):
        diagram.chain(speed, RampMeter())
    diagram.chain(speed, Gain(0.1, unit="veh/s"), RampMeter())
    diagram.chain(speed, PID(1, 1), RampMeter())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sum("+*"), "signs"),
        (lambda: Gain([1, 2]), "matrix"),
        (lambda: Constant(np.nan), "finite"),
        (lambda: Table([1, 1], [0, 1]), "rising"),
        (lambda: Saturation(2, 1), "exceed"),
        (lambda: PID(kd=1), "filter_time"),
        (lambda: TransferFunction([1, 0], [1]), "degree"),
        (lambda: StateSpace(np.eye(2), [[1]], [[1, 0]]), "shapes"),
        (lambda: chained(Constant([1, 2]), Select(2)), "no channel 2"),
        (lambda: chained(Constant([1, 2]), Integrator(0.0)), "initial value"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(InputError, match=message):
        make()
