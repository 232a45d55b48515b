import numpy as np
import pytest

from stillwave.blocks import Function, OpenLoop, SumoPlant
from stillwave.diagrams import SimulationError, load_scenario, read_traffic
from stillwave.solvers import InputError
from stillwave.solvers.traffic.wave_speed import wave_speed
from support import chained

libsumo = pytest.importorskip("libsumo", reason="needs the extra 'sumo'")
ROAD = load_scenario("sumo").road


def test_stop_and_go_waves_run_upstream_and_the_record_matches_the_ports(tmp_path):
    plant = SumoPlant(ROAD, inflow=1.0, trajectories=tmp_path / "cars.xml")
    state = chained(OpenLoop(-0.25), plant).run(900)[plant.state]
    data = read_traffic(tmp_path / "cars.xml")
    assert 3.6 * wave_speed(data) == pytest.approx(-14, rel=0.25)
    counted = np.trapezoid(state.values[:, ::2], state.x).mean(axis=0)
    assert 1000 * data.density.mean(axis=(0, 2)) == pytest.approx(counted, rel=0.02)
    assert counted[1] / counted.sum() == pytest.approx(0.15, abs=0.06)


def test_the_signal_passes_nominal_less_u_and_the_rest_waits():
    plant = SumoPlant(ROAD, inflow=0.0, demand=0.3, warm_up=0)

    def waiting(command):
        return chained(OpenLoop(command), plant).run(600, record=[plant.waiting])[plant.waiting].values[-1]

    while_closed = waiting(0.25)
    assert while_closed == pytest.approx(180, rel=0.2)
    assert while_closed - waiting(0.15) == pytest.approx(0.1 * 600, abs=12)


def test_observers_and_controllers_wire_to_it_and_the_seed_decides():
    keys = {"observer.kind": "kalman", "controller.kind": "predictor", "plant.warm_up": "60 s", "run.duration": "60 s"}

    def estimate(seed):
        return load_scenario("sumo", keys | {"plant.seed": seed}).run()["estimate.state"].values

    first = estimate(1)
    assert np.array_equal(first, estimate(1))
    assert not np.array_equal(first, estimate(2))


@pytest.mark.parametrize("raised", [KeyboardInterrupt, ZeroDivisionError])
def test_sumo_is_closed_on_every_way_out(raised):
    def fragile(t):
        if t > 2:
            raise raised
        return 0.0

    loop = chained(Function(fragile), SumoPlant(ROAD, warm_up=0))
    with pytest.raises((KeyboardInterrupt, SimulationError)):
        loop.run(5)
    assert not libsumo.simulation.isLoaded()
    loop.run(5, stop=lambda now: now.time > 1)
    assert not libsumo.simulation.isLoaded()
    with loop.start(5) as simulation:
        with pytest.raises(InputError, match="already running"):
            loop.run(1)
        with pytest.raises(InputError, match="checkpoint"):
            simulation.checkpoint()
        simulation.step()
    assert not libsumo.simulation.isLoaded()
