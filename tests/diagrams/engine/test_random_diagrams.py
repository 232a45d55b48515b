import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.blocks import (
    DeadTime,
    Gain,
    Integrator,
    Noise,
    Quantiser,
    RateLimit,
    Relay,
    SampleHold,
    Saturation,
    Sine,
    Step,
    Sum,
    TransferFunction,
)
from stillwave.diagrams import Checkpoint, Diagram

MAKERS = [
    lambda name: Gain(-0.7, name=name),
    lambda name: Sum("+-", name=name),
    lambda name: Sum("+++", name=name),
    lambda name: Saturation(-0.5, 0.8, name=name),
    lambda name: SampleHold(0.3, name=name),
    lambda name: RateLimit(1, name=name),
    lambda name: Integrator(0.2, name=name),
    lambda name: DeadTime(0.13, name=name),
    lambda name: Integrator(low=-0.1, high=0.2, name=name),
    lambda name: Relay(-0.2, 0.3, off=-1, name=name),
    lambda name: Quantiser(0.4, name=name),
    lambda name: TransferFunction([1], [1, -0.5], period=0.25, name=name),
]


@st.composite
def circuits(draw):
    """Blocks and wires. A block with feedthrough reads earlier ones; one without may read any, which closes loops."""
    blocks = [Sine(frequency=0.7, name="b0"), Step(at=0.21, name="b1"), Noise(1, 1 / 3, seed=5, name="b2")]
    makers = draw(st.lists(st.sampled_from(MAKERS), min_size=3, max_size=9))
    blocks += [make(f"b{index}") for index, make in enumerate(makers, len(blocks))]
    wires = []
    for index, block in enumerate(blocks):
        readable = blocks[:index] if block.output_ports()["output"].needs(block) else blocks
        wires += [(draw(st.sampled_from(readable)).output, block.port(port)) for port in block.input_ports()]
    return blocks, wires


def wired(blocks, wires):
    diagram = Diagram()
    diagram.add(*blocks)
    for wire in wires:
        diagram.connect(*wire)
    return diagram


def assert_same(blocks, one, other):
    one = one.run(1, step=0.1)
    other = other.run(1, step=0.1)
    for block in blocks:
        assert np.array_equal(one[block.output].time, other[block.output].time)
        assert np.array_equal(one[block.output].values, other[block.output].values)


@given(circuits(), st.data())
def test_the_order_of_wiring_never_matters(circuit, data):
    assert_same(circuit[0], wired(*circuit), wired(*(data.draw(st.permutations(part)) for part in circuit)))


def grouped(blocks, wires, inside, name):
    """The same circuit with the blocks `inside` made one subsystem."""
    entering = {}
    leaving = {}
    own = []
    for k, (start, end) in enumerate(wires):
        if start.block in inside and end.block in inside:
            own.append((start, end))
        elif end.block in inside:
            entering[f"in{k}"] = end
        elif start.block in inside:
            leaving[f"out{k}"] = start
    group = wired(inside, own).expose(entering, leaving, name)
    outer = []
    for k, (start, end) in enumerate(wires):
        if f"in{k}" in entering:
            outer.append((start, group.port(f"in{k}")))
        elif f"out{k}" in leaving:
            outer.append((group.port(f"out{k}"), end))
        elif (start, end) not in own:
            outer.append((start, end))
    return [group, *(block for block in blocks if block not in inside)], outer


@given(circuits(), st.data())
def test_a_subsystem_equals_its_flattened_form(circuit, data):
    nested = circuit
    for name in ("inner", "outer"):
        nested = grouped(*nested, data.draw(st.lists(st.sampled_from(nested[0]), min_size=1, unique_by=id)), name)
    assert_same(circuit[0], wired(*circuit), wired(*nested))


@given(circuits(), st.sampled_from([0, 0.05, 0.3, 0.34, 0.777]), st.booleans())
def test_a_resumed_run_is_identical(tmp_path_factory, circuit, pause, ends_there):
    diagram = wired(*circuit)
    path = tmp_path_factory.mktemp("run") / "checkpoint.npz"
    first = diagram.start(pause if ends_there else 1, step=0.1)
    first.run(stop=lambda simulation: simulation.time >= pause)
    first.checkpoint().save(path)
    whole = diagram.run(1, step=0.1)
    resumed = diagram.run(1, resume=Checkpoint.load(path))
    for name in whole:
        assert np.array_equal(resumed[name].values, whole[name].values[whole[name].time >= first.time])


@given(circuits(), st.sampled_from([0.05, 0.3, 0.34, 0.777]))
def test_a_resumed_run_under_error_control_is_identical(tmp_path_factory, circuit, pause):
    diagram = wired(*circuit)
    path = tmp_path_factory.mktemp("run") / "checkpoint.npz"
    first = diagram.start(1, step=0.1, tolerance=1e-5)
    first.run(stop=lambda simulation: simulation.time >= pause)
    first.checkpoint().save(path)
    whole = diagram.run(1, step=0.1, tolerance=1e-5)
    resumed = diagram.run(1, resume=Checkpoint.load(path))
    for name in whole:
        shared = whole[name].time >= resumed[name].time[0]
        assert np.array_equal(resumed[name].time, whole[name].time[shared])
        assert np.array_equal(resumed[name].values, whole[name].values[shared])


@settings(max_examples=12)
@given(circuits())
def test_error_control_agrees_with_short_fixed_steps(circuit):
    """Fixed steps miss each event by up to a step, so they agree to first order."""
    diagram = wired(*circuit)
    controlled = diagram.run(1, step=0.1, tolerance=1e-6)
    fixed = diagram.run(1, step=1e-3)
    for block in circuit[0]:
        if isinstance(block, Integrator):
            assert controlled[block.output].values[-1] == pytest.approx(fixed[block.output].values[-1], abs=0.02)
