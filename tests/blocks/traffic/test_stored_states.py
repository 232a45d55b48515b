"""Checkpoints of every format resume the states of meters, sensors, observers and controllers."""

import numpy as np
import pytest

from stillwave.blocks import (
    AlineaController,
    KalmanObserver,
    LinearPlant,
    LoopDetector,
    OpenLoop,
    PredictorController,
    RampMeter,
)
from stillwave.diagrams import Checkpoint
from stillwave.solvers import sine_wave
from support import DATA, ONE_CLASS, chained

STOPPED_AT = 9
END = 20


def equipped_road():
    """When it is stopped, readings and commands are on their way, and "unread" has had no reading yet."""
    plant = LinearPlant(ONE_CLASS, cells=4, initial=sine_wave(0.05, periods=0.7), step=1)
    detector = LoopDetector(ONE_CLASS, 400, period=2, averaging=2.5, delay=3, noise=0.01)
    observer = KalmanObserver(ONE_CLASS)
    meter = RampMeter(nominal=0.25, demand=0.3, initial_queue=5, period=2, delay=3)
    command = OpenLoop(0.01, name="command")
    diagram = chained(command, plant, detector, observer, PredictorController(ONE_CLASS, meter), meter)
    diagram.connect(command.command, observer.outflow)

    def alinea(name):
        return AlineaController(ONE_CLASS, meter, proportional_gain=140, name=name)

    diagram.chain(detector, alinea("read"), RampMeter(rate_limit=0.001, name="slow"))
    diagram.chain(plant, LoopDetector(ONE_CLASS, 400, period=2, delay=12, name="late"), alinea("unread"))
    return diagram


def stopped():
    with equipped_road().start(END) as simulation:
        simulation.run(stop=lambda now: now.time >= STOPPED_AT)
        return simulation.checkpoint()


@pytest.fixture(scope="module")
def unbroken():
    return equipped_road().run(END)


def since_the_stop(signal):
    return signal.values[signal.time >= STOPPED_AT]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_checkpoint_goes_on_like_an_unbroken_run(version, unbroken):
    """The files may come from a machine that rounds otherwise."""
    checkpoint = Checkpoint.load(DATA / f"checkpoint_format_{version}_traffic.npz")
    resumed = equipped_road().run(END, resume=checkpoint)
    for port in unbroken:
        assert resumed[port].values == pytest.approx(since_the_stop(unbroken[port]), rel=1e-9, nan_ok=True), port


def test_a_checkpoint_of_today_goes_on_exactly(unbroken, tmp_path):
    stopped().save(tmp_path / "stopped.npz")
    resumed = equipped_road().run(END, resume=Checkpoint.load(tmp_path / "stopped.npz"))
    for port in unbroken:
        assert np.array_equal(resumed[port].values, since_the_stop(unbroken[port]), equal_nan=True), port
