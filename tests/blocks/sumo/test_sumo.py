import gzip
import subprocess
import sys

import attrs
import numpy as np
import pytest

from stillwave.blocks import Function, OpenLoop, SumoPlant
from stillwave.blocks.sumo import network
from stillwave.diagrams import SimulationError, load_scenario, read_traffic
from stillwave.solvers import InputError, StillwaveWarning
from stillwave.solvers.traffic.wave_speed import wave_speed
from support import chained

libsumo = pytest.importorskip("libsumo", reason="needs the extra 'sumo'")
ROAD = load_scenario("sumo").road


@pytest.mark.filterwarnings("ignore:.*ramp is blocked")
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


def test_a_blocked_ramp_is_reported_and_a_busy_one_is_not():
    """One lane cannot take 3,600 veh/h from a standstill, but it takes 1,080."""
    plant = SumoPlant(ROAD, inflow=0.0, demand=1.0, nominal=1.0, warm_up=120)
    with pytest.warns(StillwaveWarning, match="blocked.*3,600 veh/h were commanded") as caught:
        chained(OpenLoop(0.0), plant).run(310, record=[plant.waiting])
    assert len(caught) == 1
    assert not chained(OpenLoop(0.7), plant).run(310, record=[plant.waiting]).warnings


def test_a_collision_is_counted_once():
    plant = SumoPlant(ROAD, lanes=1, inflow=0.3, demand=0.0, warm_up=30)
    with chained(OpenLoop(), plant).start(20) as simulation:
        *_, follower, leader = sorted(
            libsumo.edge.getLastStepVehicleIDs("section"), key=libsumo.vehicle.getLanePosition
        )
        libsumo.vehicle.setSpeed(leader, 0)
        libsumo.vehicle.moveTo(follower, "section_0", libsumo.vehicle.getLanePosition(leader) - 1)
        with pytest.warns(StillwaveWarning, match="had 1 collision, the first at t = 0.5 s"):
            assert simulation.run().warnings


def test_a_failed_start_blocks_no_later_run(tmp_path, monkeypatch):
    loop = chained(OpenLoop(), SumoPlant(ROAD, warm_up=0, trajectories=tmp_path / "cars.xml"))
    with monkeypatch.context() as patched:
        patched.setattr(network, "write_demand", lambda *_: tmp_path / "missing.xml")
        with pytest.raises(InputError, match="did not start"):
            loop.run(1)
    assert not list(tmp_path.iterdir())
    loop.run(1)
    assert [path.name for path in tmp_path.iterdir()] == ["cars.xml"]
    with pytest.raises(InputError, match="Cannot write"):
        chained(OpenLoop(), SumoPlant(ROAD, trajectories=tmp_path / "no folder" / "cars.xml")).run(1)


def test_trajectories_that_are_cut_short_harm_no_earlier_file(tmp_path):
    pytest.importorskip("resource")
    names = ["cars.xml", "cars.xml.gz"]
    for name in names:
        chained(OpenLoop(), SumoPlant(ROAD, warm_up=0, trajectories=tmp_path / name)).run(1)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert gzip.decompress(before["cars.xml.gz"]).rstrip().endswith(b"</fcd-export>")
    code = f"""
import resource
from stillwave.diagrams import load_scenario
from stillwave.blocks import SumoPlant
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for name in {names}:
    plant = lambda road: SumoPlant(road, warm_up=0, trajectories=name)
    print(load_scenario("sumo", {{"plant": plant, "run.duration": "100 s"}}).run().warnings)
"""
    done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.count("could not write all") == 2
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_absurd_length_is_refused():
    with pytest.raises(InputError, match="up to 1,000 km"):
        SumoPlant(attrs.evolve(ROAD, length=1e9))
