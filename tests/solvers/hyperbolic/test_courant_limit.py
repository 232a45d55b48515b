"""At Courant number 1 a step is a pure shift, which by itself damps nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.blocks import (
    Constant,
    HyperbolicController,
    HyperbolicObserver,
    HyperbolicPlant,
    InletSensor,
    OutletSensor,
)
from stillwave.solvers import HyperbolicSystem
from support import chained

TEXTBOOK = HyperbolicSystem(1.0, [1, -1], [[0, 1.5], [2, 0]], inlet=[[0.5]], outlet=[[0]])
ENDS = st.sampled_from(["inlet", "outlet"])


def hump(x):
    return np.array([np.sin(np.pi * x) ** 2] * 2)


def rough(states):
    return lambda x: np.random.default_rng(0).uniform(-1, 1, (states, len(x)))


def left_after(loop, until, **options):
    return np.abs(loop.run(until, frames=1, **options)["plant.waves"].values[-1]).max()


@pytest.mark.parametrize("scheme", ["characteristics", "upwind"])
@pytest.mark.parametrize("step", [None, 1 / 200, 0.999 / 200])
def test_backstepping_on_equal_speeds(scheme, step):
    plant = HyperbolicPlant(TEXTBOOK, hump, scheme=scheme)
    assert left_after(chained(plant, HyperbolicController(TEXTBOOK), plant), 20, step=step) < 1e-12


def test_uncoupled_waves_still_shift_exactly():
    mirror = HyperbolicSystem(1.0, [1, -1], np.zeros((2, 2)), inlet=[[1]], outlet=[[1]])
    plant = HyperbolicPlant(mirror, rough(2), cells=20)
    waves = chained(Constant(0), plant).run(2, frames=1)[plant.waves].values
    assert waves[-1, :, 1:-1] == pytest.approx(waves[0, :, 1:-1], abs=1e-12)


def test_the_damped_scheme_is_second_order():
    def open_loop(cells):
        plant = HyperbolicPlant(TEXTBOOK, lambda x: hump(x) ** 2, cells)
        return chained(Constant(0), plant).run(2, frames=1)[plant.waves].values[-1, :, :: cells // 50]

    coarse, fine = np.abs(np.diff([open_loop(cells) for cells in (50, 100, 200)], axis=0)).max(axis=(1, 2))
    assert np.log2(coarse / fine) >= 1.9


@pytest.mark.parametrize("speeds", [[0.97, -0.999, -1], [1, -0.97, -1]])
def test_close_speeds_at_the_actuated_end(speeds):
    system = HyperbolicSystem(1.0, speeds, [[0, 1, -1], [1, 0, 2], [-1, -2, 0]], [[0.5, 0.5]], [[0.3], [-0.3]])
    plant = HyperbolicPlant(system, rough(3), cells=40)
    assert left_after(chained(plant, HyperbolicController(system), plant), 10) < 1e-4


@st.composite
def systems(draw):
    """Speeds that are all equal, commensurate or neither; constant, or varying a little."""
    n = draw(st.integers(1, 3))
    m = draw(st.integers(1, 2))
    sizes = draw(st.sampled_from([[1], [1, 2], [1, 1.5, 3], [1, 2**0.5, 1.9]]))
    speeds = np.array([draw(st.sampled_from(sizes)) for _ in range(n + m)]) * np.repeat([1, -1], [n, m])
    varying = draw(st.booleans())
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    return HyperbolicSystem(
        1.0,
        (lambda x: speeds * (1 + 0.002 * x)) if varying else speeds,
        random.uniform(-1.5, 1.5, (n + m, n + m)),
        random.uniform(-0.8, 0.8, (n, m)),
        random.uniform(-0.8, 0.8, (m, n)),
    )


@settings(max_examples=15)
@given(systems(), ENDS, st.none() | ENDS)
def test_any_closed_loop_decays(system, actuated, measured):
    plant = HyperbolicPlant(system, rough(system.size), cells=50, actuated=actuated)
    controller = HyperbolicController(system, actuated)
    if measured is None:
        loop = chained(plant, controller, plant)
    else:
        observer = HyperbolicObserver(system, measured, actuated)
        loop = chained(plant, InletSensor() if measured == "inlet" else OutletSensor(), observer, controller, plant)
        loop.connect(controller.command, observer.command)
    assert left_after(loop, 8 * system.settling_time) < 1e-4
