"""Users' named states go through a file and back, and a damaged file is refused."""

import collections
import enum
import json
import math
import pickle
from typing import Any, NamedTuple

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    Behaviour,
    Block,
    Constant,
    Input,
    Integrator,
    Output,
    Ramp,
    Sine,
    Timing,
)
from stillwave.diagrams import Checkpoint, SimulationError
from stillwave.diagrams.engine.states import decoded, encoded, restored
from stillwave.solvers import InputError
from support import DATA, chained

FIXED = {"step": 0.125}
CONTROLLED = {"step": 0.125, "tolerance": 1e-6}


class Reading(NamedTuple):
    time: float
    value: float

    def area(self, until):
        return self.value * (until - self.time)


class Totals(NamedTuple):
    count: int
    sums: np.ndarray


class Log(NamedTuple):
    totals: Totals
    latest: Reading | None
    recent: collections.deque[Reading]

    def with_reading(self, reading):
        totals = Totals(self.totals.count + 1, self.totals.sums + reading)
        return Log(totals, reading, collections.deque([*self.recent, reading], self.recent.maxlen))

    def summary(self, now):
        areas = sum(reading.area(now) for reading in self.recent)
        latest = self.latest.area(now) if self.latest else 0.0
        return self.totals.count + self.totals.sums[1] + areas + latest


@attrs.frozen
class Sampler(Block):
    """Any sampled block, from its state and two functions."""

    initial: Any
    update: Any
    show: Any
    input = Input()
    output = Output(needs=())

    def timing(self, inputs):
        return Timing(period=0.25)

    def behaviour(self, setup):
        return Behaviour(outputs={"output": self.show}, initial=self.initial, update=self.update)


def logger():
    empty = Log(Totals(0, np.zeros(2)), None, collections.deque(maxlen=2))
    return Sampler(empty, lambda t, log, value: log.with_reading(Reading(t, value)), lambda t, log: log.summary(t))


def through_a_file(checkpoint, folder):
    checkpoint.save(folder / "pause.npz")
    return Checkpoint.load(folder / "pause.npz")


def through_everything(checkpoint, folder):
    loaded = through_a_file(checkpoint, folder)
    return through_a_file(pickle.loads(pickle.dumps(loaded)), folder)


def in_memory(checkpoint, folder):
    return checkpoint


def paused(diagram, until, options=FIXED):
    simulation = diagram.start(until, **options)
    simulation.run()
    return simulation.checkpoint()


def assert_resumes(diagram, checkpoint, until=2, options=FIXED):
    whole = diagram.run(until, **options)
    resumed = diagram.run(until, resume=checkpoint)
    for name in whole:
        shared = whole[name].time >= checkpoint.time
        assert np.array_equal(resumed[name].time, whole[name].time[shared])
        assert np.array_equal(resumed[name].values, whole[name].values[shared])


@pytest.mark.parametrize("carry", [in_memory, through_a_file, through_everything])
@pytest.mark.parametrize("options", [FIXED, CONTROLLED])
def test_nested_records_with_methods_resume_inside_a_subsystem(carry, options, tmp_path):
    inside = chained(logger(), Integrator())
    diagram = chained(Sine(frequency=0.3), inside.expose({"input": "sampler.input"}, {"total": "integrator.output"}))
    simulation = diagram.start(2, **options)
    simulation.run(stop=lambda now: now.time >= 1.125)
    checkpoint = carry(simulation.checkpoint(), tmp_path)
    assert_resumes(diagram, checkpoint, options=options)
    assert_resumes(diagram, checkpoint, options=options)  # the first has not used it up


def test_a_checkpoint_at_the_start_resumes(tmp_path):
    diagram = chained(Ramp(), logger())
    assert_resumes(diagram, through_everything(paused(diagram, 0), tmp_path))


class Tank(NamedTuple):
    level: float

    def filled(self, inflow, span):
        return Tank(self.level + inflow * span)


@attrs.frozen
class SteppedTank(Block):
    input = Input()
    output = Output(needs=())

    def timing(self, inputs):
        return Timing(period=1)

    def behaviour(self, setup):
        def over(span):
            return lambda t, tank, inflow: tank.filled(inflow, span)

        outputs = {"output": lambda t, tank: tank.level}
        return Behaviour(outputs=outputs, initial=Tank(1.0), update=over(1), partial=over)


@pytest.mark.parametrize("until", [1.5, 1.75, 2.25])
def test_a_partial_step_starts_from_the_last_whole_one(until, tmp_path):
    diagram = chained(Constant(2), SteppedTank())
    checkpoint = through_everything(paused(diagram, 1.5), tmp_path)
    assert diagram.run(until, resume=checkpoint)["stepped_tank.output"].values[-1] == 1 + 2 * until


class Heating(NamedTuple):
    since: float


class Cooling(NamedTuple):
    since: float


@pytest.mark.parametrize("carry", [in_memory, through_everything])
def test_two_classes_with_the_same_fields_are_kept_apart(carry, tmp_path):
    def switch(t, mode, value):
        return Cooling(t) if t == 0.5 else mode

    heater = Sampler(Heating(0.0), switch, lambda t, mode: float(isinstance(mode, Cooling)))
    diagram = chained(Ramp(), heater)
    assert_resumes(diagram, carry(paused(diagram, 1), tmp_path))


class Gear(enum.IntEnum):
    LOW = 1
    HIGH = 2


@pytest.mark.parametrize(
    "block",
    [
        Sampler(np.float32(0.1), lambda t, total, value: total + value / 3, lambda t, total: total),
        Sampler(Gear.LOW, lambda t, gear, value: gear if t else Gear.HIGH, lambda t, gear: float(gear is Gear.HIGH)),
        Sampler({}, lambda t, seen, value: {1: [Tank(value)]}, lambda t, seen: seen[1][0].filled(1, 1)[0] if t else 0),
        Sampler((math.inf, math.nan), lambda t, pair, value: pair, lambda t, pair: float(pair[0] > 1e308)),
    ],
)
def test_other_states_come_back_as_they_were(block, tmp_path):
    diagram = chained(Ramp(), block)
    assert_resumes(diagram, through_everything(paused(diagram, 1), tmp_path))


def test_a_class_that_no_module_holds(tmp_path):
    class Local(NamedTuple):
        total: float

        def plus(self, value):
            return Local(self.total + value)

    known = chained(Ramp(), Sampler(Local(0.0), lambda t, old, value: old.plus(value), lambda t, old: old.total))
    assert_resumes(known, through_everything(paused(known, 1), tmp_path))

    def add(t, old, value):
        return old.plus(value) if old else Local(value)

    unknown = chained(Ramp(), Sampler(None, add, lambda t, old: 0))
    with pytest.raises(SimulationError, match=r"Local from a checkpoint has no 'plus'.*top level"):
        unknown.run(2, resume=through_a_file(paused(unknown, 1), tmp_path))


def test_a_state_that_no_file_can_hold_leaves_no_file(tmp_path):
    diagram = chained(Ramp(), Sampler(Tank({1, 2}), lambda t, state, value: state, lambda t, state: 0))
    with pytest.raises(InputError, match="holds a set"):
        paused(diagram, 1).save(tmp_path / "pause.npz")
    assert not list(tmp_path.iterdir())


def test_unnamed_states_fill_the_fields_in_order():
    initial = [Log(Totals(0, None), None, None), {"tank": Tank(0.0)}]
    log, tanks = restored([((3, 4), (5, 6), 7), {"tank": (8.0,)}], initial)
    assert (type(log), type(log.totals), type(log.latest)) == (Log, Totals, tuple)
    assert log == ((3, 4), (5, 6), 7)
    assert tanks["tank"].level == 8
    assert type(restored((1, 2), Tank(0.0))) is tuple


def test_from_unnamed_is_asked_only_about_unnamed_states():
    class Held(NamedTuple):
        value: float | None

        @classmethod
        def from_unnamed(cls, stored):
            return cls(None if math.isnan(stored) else stored)

    assert restored(math.nan, Held(0.0)) == Held(None)
    assert restored([2.0], [Held(0.0)]) == [Held(2.0)]
    named = restored(decoded(encoded(Held(3.0), {}), {}), Held(0.0))
    assert (type(named), named.value) == (Held, 3)


def test_a_record_is_matched_by_its_name_and_its_fields_in_any_order():
    reading = restored(decoded(["record", {"value": 2, "time": 1}, "Reading"], {}), Reading(0, 0))
    assert (type(reading), reading) == (Reading, (1, 2))
    other = restored(decoded(["record", {"value": 2, "time": 1}, "Forecast"], {}), Reading(0, 0))
    assert (type(other).__name__, other.value) == ("Forecast", 2)


def logged_ramp():
    return chained(Ramp(), logger(), Integrator())


def test_checkpoint_format_3_opens():
    """Paused at t = 1.125. At its n-th tick the log holds the n readings (k / 4, k / 4) before it."""
    result = logged_ramp().run(2, resume=Checkpoint.load(DATA / "checkpoint_format_3.npz"))

    def summary(n):
        areas = (n - 2) * 2 / 16 + 2 * (n - 1) / 16
        return n + n * (n - 1) / 8 + areas

    assert result["sampler.output"].time[0] == 1.125
    assert result["sampler.output"].values[1::2].tolist() == [summary(n) for n in range(5, 9)]
    total = (1 + sum(summary(n) for n in range(2, 8))) / 4
    assert result["integrator.output"].values[-1] == pytest.approx(total, abs=1e-12)


@pytest.mark.parametrize(
    "damage",
    [
        {"time": "soon"},
        {"time": -1},
        {"step": "1/0"},
        {"step": "0"},
        {"method": "rk5"},
        {"instant": "never"},
        {"layout": None},
        {"layout": {}},
        {"values": None},
        {"values": ["array", "missing"]},
        {"values": ["record", ["fields"]]},
        {"values": ["pickle", "os.system"]},
        {"values": ["tuple", [["dict", []], ["dict", []]]]},
        {"motion": ["dict", []]},
        {"ranges": 3},
    ],
    ids=str,
)
def test_a_damaged_header_is_refused(damage, tmp_path):
    with np.load(DATA / "checkpoint_format_3.npz") as archive:
        entries = dict(archive)
    entries["header"] = json.dumps(json.loads(entries["header"].item()) | damage).encode()
    np.savez(tmp_path / "damaged.npz", **entries)
    with pytest.raises(InputError, match=r"damaged\.npz is cut off, damaged"):
        Checkpoint.load(tmp_path / "damaged.npz")


def test_a_damaged_archive_is_refused(tmp_path):
    whole = (DATA / "checkpoint_format_3.npz").read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole.replace(b'"Totals"', b'"Totels"')):
        (tmp_path / "damaged.npz").write_bytes(damaged)
        with pytest.raises(InputError, match="cut off, damaged"):
            Checkpoint.load(tmp_path / "damaged.npz")
