import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwave.blocks import (
    AlineaController,
    Constant,
    Function,
    HoldLast,
    LoopDetector,
    Noise,
    OutletSensor,
    PointSensor,
    RampMeter,
    Replay,
    RiemannTransform,
    RoadSensor,
    SignalType,
    Step,
    Table,
    try_block,
)
from stillwave.diagrams import Diagram, WiringError, load_scenario
from stillwave.solvers import InputError, TrafficData
from support import ONE_CLASS, PAPER, chained, run_paper

FIELD = SignalType.field(4, grid=np.linspace(0, 1000, 5))
RAMP = {"nominal": 0.25, "min_rate": 0.05, "max_rate": 0.5, "demand": 0.25}


def road_at(level):
    """The equilibrium, times a function of t."""
    return Function(lambda t: np.outer(PAPER.equilibrium * level(t), np.ones(5)), FIELD)


def test_the_rate_limit():
    outflow = chained(Constant(0.2), RampMeter(rate_limit=0.01)).run(30, step=0.5)["meter.outflow"]
    assert outflow.values == pytest.approx(np.minimum(0.01 * (outflow.time + 0.5), 0.2))


def slopes(signal):
    return np.abs(np.diff(signal.values) / np.diff(signal.time))


@pytest.mark.filterwarnings("ignore:.*no multiple")
def test_the_rate_limit_with_a_period_that_the_step_does_not_divide():
    outflow = chained(Step(1.0), RampMeter(period=2.5, rate_limit=0.01)).run(20, step=2.0)["meter.outflow"]
    assert slopes(outflow) == pytest.approx(0.01)


@pytest.mark.filterwarnings("ignore:.*no multiple")
@given(
    st.sampled_from([None, 0.3, 2.5, 7]),
    st.sampled_from([0, 1.3]),
    st.sampled_from([0.5, 2.0]),
    st.sampled_from([0.2, 0.25, 0.4]),
    st.integers(0, 100),
)
def test_the_rate_limit_holds_at_both_ends_of_the_queue(period, delay, step, demand, seed):
    meter = RampMeter(**RAMP | {"demand": demand}, period=period, delay=delay, rate_limit=0.01, storage=4)
    result = chained(Noise(0.3, period=17.3, seed=seed), meter).run(100.1, step=step)
    outflow = result[meter.outflow]
    queue = result[meter.queue]
    assert slopes(outflow).max() <= 0.01 * (1 + 1e-9)
    assert queue.values.max() <= 0.75 * 4 + 1e-9
    joined = np.cumsum((demand - 0.25 + outflow.values[:-1]) * np.diff(outflow.time))
    assert (queue.values + result[meter.spillback].values)[1:] == pytest.approx(joined, abs=1e-9)


def test_only_waiting_vehicles_are_released():
    result = chained(Table([0, 100], [0.1, -0.25], hold=True), RampMeter(**RAMP)).run(200, step=1)
    queue = result["meter.queue"]
    assert queue.values == pytest.approx(np.interp(queue.time, [0, 100, 140], [0, 10, 0]), abs=1e-9)
    assert result["meter.outflow"].values[-1] == pytest.approx(0, abs=1e-12)


def test_the_override_holds_the_queue_at_three_quarters():
    result = chained(Constant(0.1), RampMeter(**RAMP, storage=40, period=30)).run(600, step=1)
    assert result["meter.queue"].values == pytest.approx(np.minimum(0.1 * np.arange(601), 30))
    assert result["meter.at_limit"].values[[100, 400]].tolist() == [0, 1]


def test_demand_past_the_greatest_rate_spills_back():
    result = chained(Constant(0), RampMeter(**RAMP | {"demand": 0.75}, storage=20)).run(100, step=1)
    assert result["meter.queue"].values[-1] == 20
    assert result["meter.spillback"].values[-1] == pytest.approx(15 + 70 * 0.25 - 20)


def test_period_averaging_and_delay():
    sensor = PointSensor(500, period=10, averaging=4.25, delay=3)
    with pytest.warns(match="no multiple"):
        chained(road_at(lambda t: t), sensor).run(1, step=0.4)
    reading = chained(road_at(lambda t: t), sensor).run(40, step=0.5)[sensor.measurement]
    taken = (reading.time - 3) // 10 * 10
    expected = np.where(taken < 0, np.nan, (taken - 2.125).clip(0))
    assert reading.values[:, 0] / 0.15 == pytest.approx(expected, nan_ok=True)


def read_with_a_gap(sensor):
    """The density rises along the road, and the speed is missing at 500 m."""
    x = np.array(FIELD.grid)
    state = [0.1 + x / 10_000, np.where(x == 500, np.nan, 10)]
    replay = Replay(TrafficData([0, 1], x, ["cars"], [state, state]), ONE_CLASS)
    return chained(replay, sensor).run(1)["sensor.measurement"].values[-1]


@pytest.mark.parametrize(
    ("position", "speed"), [(0, 10), (100, 10), (250 + 1e-10, 10), (260, np.nan), (500, np.nan), (750, 10)]
)
def test_a_reading_depends_only_on_the_nodes_around_its_position(position, speed):
    density = 0.1 + position / 10_000
    loop = [density * speed, speed, density * ONE_CLASS.coverage[0]]
    assert read_with_a_gap(PointSensor(position)) == pytest.approx([density, speed], nan_ok=True)
    assert read_with_a_gap(PointSensor([position, 900])) == pytest.approx([density, speed, 0.19, 10], nan_ok=True)
    assert read_with_a_gap(LoopDetector(ONE_CLASS, position)) == pytest.approx(loop, nan_ok=True)


@pytest.mark.parametrize(("cells", "missing"), [(None, [2]), (8, [3, 4, 5])])
def test_a_gap_in_the_field_does_not_grow_in_a_road_sensor(cells, missing):
    _, speed = read_with_a_gap(RoadSensor(cells))
    assert np.flatnonzero(np.isnan(speed)).tolist() == missing


def test_a_mean_is_missing_only_while_it_spans_a_gap():
    time = np.arange(30.0)
    values = np.multiply.outer(time, np.ones((2, 2)))
    values[[0, 10, 12], 1] = np.nan  # in the speed
    replay = Replay(TrafficData(time, [0, 500], ["cars"], values), ONE_CLASS)
    density, speed = chained(replay, OutletSensor(averaging=3)).run(29, step=1)["sensor.measurement"].values.T
    assert density[3:] == pytest.approx(time[3:] - 1.5)
    assert np.isnan(speed[np.r_[0:4, 10:16]]).all()
    clear = np.r_[5:10, 17:30]
    assert speed[clear] == pytest.approx(time[clear] - 1.5)


def test_noise_and_dropouts_are_seeded_and_missing_is_never_zero():
    def read(seed):
        sensor = PointSensor([0, 1000], period=1, noise=0.05, dropout=0.2, seed=seed)
        result = chained(road_at(lambda t: 1), sensor).run(1000, step=1)
        return result[sensor.measurement].values / np.tile(PAPER.equilibrium, 2)

    shares = read(1)
    lost = np.isnan(shares)
    assert np.array_equal(shares, read(1), equal_nan=True)
    assert not np.array_equal(lost, np.isnan(read(2)))
    assert lost.mean() == pytest.approx(0.2, abs=0.025)
    assert lost.all(axis=1).mean() == pytest.approx(0.2**2, abs=0.025)
    assert np.nanmean(shares) == pytest.approx(1, abs=0.003)
    assert np.nanstd(shares) == pytest.approx(0.05, abs=0.003)


def test_a_loop_detector_lumps_the_classes():
    detector = LoopDetector(PAPER, 250)
    reading = chained(road_at(lambda t: 1 - t), detector).run(1, step=1)[detector.measurement]
    assert reading.channels == ("flow", "speed", "occupancy")
    assert reading.values[0] == pytest.approx([7287 / 3600, 7287 / 3600 / 0.225, 0.6923], rel=1e-4)
    assert reading.values[1] == pytest.approx([0, np.nan, 0], nan_ok=True)


def test_missing_values_must_be_dealt_with():
    lossy = RoadSensor(period=1, dropout=0.5)
    with pytest.raises(WiringError, match="HoldLast"):
        chained(road_at(lambda t: t), lossy, RiemannTransform(PAPER))
    result = chained(road_at(lambda t: t + 1), lossy, HoldLast(np.zeros(4))).run(20, step=1)
    seen = np.nan_to_num(result[lossy.measurement].values)
    assert np.array_equal(result["hold_last.output"].values, np.maximum.accumulate(seen))


def test_alinea_in_practitioners_units():
    def command(occupancy, state, **gains):
        controller = AlineaController(PAPER, RampMeter(**RAMP), target=0.6, **gains)
        return 3600 * try_block(controller, {"measurement": [2, 9, occupancy]}, state=state).update.command

    assert command(0.62, (0.0, 0.6)) == pytest.approx(140)
    assert command(0.62, (0.0, 0.61), proportional_gain=30) == pytest.approx(170)
    assert command(0.9, (0.2, 0.9)) == pytest.approx(720)  # no wind-up past the least rate


def test_alineas_first_reading_has_no_rise_however_late_it_comes():
    controller = AlineaController(PAPER, gain=0, proportional_gain=100, target=0.5)
    rising = road_at(lambda t: 1 + t / 3000)
    command = chained(rising, LoopDetector(PAPER, 250, delay=60), controller).run(90, step=30)[controller.command]
    assert 3600 * command.values == pytest.approx([0, 0, 0, 100 * PAPER.occupancy])


def test_the_linear_model_of_alinea_is_its_difference_equation():
    """Its states are the last command and the last occupancy."""
    controller = AlineaController(PAPER, gain=36, proportional_gain=72)  # 1 and 2 veh/s for an occupancy of 1
    diagram = Diagram()
    diagram.add(controller)
    ports = ([controller.measurement], [controller.command])
    reading = {controller.measurement: [2, 9, PAPER.occupancy]}
    for model in (
        diagram.to_state_space(*ports),
        diagram.linearise(*ports, about=reading),
        diagram.linearise(*ports, about=reading | {controller: [0.1, 0.5]}),
    ):
        matrices = np.block([[model.A, model.B], [model.C, model.D]])
        assert matrices == pytest.approx(np.array([[1, -2, 0, 0, 3], [0, 0, 0, 0, 1], [1, -2, 0, 0, 3]]))


def test_alinea_reads_the_detector_at_its_position():
    def command(detector):
        sloping = Function(lambda t: np.outer(PAPER.equilibrium, np.linspace(1, 1.04, 5)), FIELD)
        loop = chained(sloping, LoopDetector(PAPER, detector), AlineaController(PAPER, position=250))
        return 3600 * loop.run(1)["controller.command"].values[0]

    assert [command(250), command([0, 250, 1000])] == pytest.approx([70 * PAPER.occupancy] * 2)  # 1 % above it
    with pytest.raises(WiringError, match="position is 250 m, but the detector stands at 1000 m"):
        command(1000)


def test_a_scenario_puts_the_detector_at_alineas_position():
    keys = {"controller__kind": "alinea", "controller__position": "300 m", "initial__amplitude": 1e-3}
    from_waves = run_paper(90, **keys)
    from_loop = run_paper(90, **keys, sensor__kind="loop")
    assert from_loop["controller.command"].values == pytest.approx(from_waves["controller.command"].values)


@pytest.mark.parametrize(
    ("key", "value", "unit"),
    [
        ("controller.gain", "70 veh/h", "veh/h/%"),
        ("controller.proportional_gain", "70 vph", "veh/h/%"),
        ("meter.nominal", "900 veh/h/%", "veh/s"),
        ("meter.delay", "5 s %", "like s"),
        ("initial.amplitude", "5 deg", "no unit"),
    ],
)
def test_a_percent_or_an_angle_is_a_unit_like_any_other(key, value, unit):
    with pytest.raises(InputError, match=unit):
        load_scenario("paper", {"controller.kind": "alinea", key: value})


@pytest.mark.parametrize("gain", ["60 veh/h/%", "60 veh/h/percent", "1 veh/min/%", "6 vph/permille"])
def test_alineas_gain_in_other_units(gain):
    loop = load_scenario("paper", {"controller.kind": "alinea", "controller.gain": gain}).diagram()
    assert loop.blocks["controller"].gain == pytest.approx(60)
