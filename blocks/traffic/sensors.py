"""Sensors: what an observer or a controller gets to see of the road."""

import collections
import math
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.ends import SensorEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.sources import SEED
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Line, Link
from stillwave.blocks.traffic.signals import LOOP_READING, state_type
from stillwave.solvers.checks import Array, InputError, Number, Numbers, as_numbers
from stillwave.solvers.hyperbolic.grids import interpolate, linear_weights
from stillwave.solvers.hyperbolic.schemes import CELLS
from stillwave.solvers.traffic.detection import loop_reading, totals
from stillwave.solvers.traffic.road import Freeway

# The steps within the averaging window, as (time, value, integral up to then).
Window = collections.deque[tuple[float, Array, Array]]
POSITIONS = Numbers(Number("m", at_least=0))


@attrs.frozen(eq=False, kw_only=True)
class Sensor(Block):
    """Ideal by default. Every `period` it reports the mean over the last `averaging` seconds, `delay` later.

    noise: the standard deviation of a Gaussian error, as a share of the value.
    dropout: the chance that a detector's reading is lost. A lost reading, or one not yet there, is NaN.
    """

    period: float | None = attrs.field(default=None, validator=Number("s", above=0))
    averaging: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    noise: float = attrs.field(default=0.0, validator=Number(at_least=0, at_most=1))
    dropout: float = attrs.field(default=0.0, validator=Number(at_least=0, at_most=1))
    seed: int = attrs.field(default=0, validator=SEED)

    role = "sensor"
    state = Input(SignalType(kind="field"))
    measurement = Output(needs=lambda self: () if self.delay else ("state",))

    def _reading_type(self, state: SignalType) -> SignalType:
        raise NotImplementedError

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        """From the state to what is averaged, shaped [detector, ...]."""
        raise NotImplementedError

    def _report(self, mean: Array) -> Array:
        return mean

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        reading = self._reading_type(inputs["state"])
        gaps = reading.gaps or bool(self.delay or self.dropout) or None
        return {
            "measurement": attrs.evolve(reading, gaps=gaps, sampling=(self.period or 0.0, self.averaging, self.delay))
        }

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period, every_step=bool(self.averaging or self.delay), delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        probe, link, shape = self._probe(setup), Link(self.period, self.delay), setup.outputs["measurement"].shape
        if not (self.averaging or self.delay or self.noise or self.dropout):
            return Behaviour(outputs={"measurement": lambda t, _, state: self._report(probe(state)).reshape(shape)})

        def reading(t: float, window: Window, state: Array, number: int) -> Array:
            values = self._report(_mean(window, t, probe(state), self.averaging))
            if self.noise or self.dropout:
                random = np.random.default_rng([self.seed, number])
                values = values * (1 + self.noise * random.standard_normal(values.shape))
                values[random.random(len(values)) < self.dropout] = np.nan
            return values.reshape(shape)

        def measurement(t: float, memory: tuple[Line, Window], *state: Array) -> object:
            return link.read(memory[0], t, lambda number: reading(t, memory[1], state[0], number))

        def update(t: float, memory: tuple[Line, Window], state: Array) -> tuple[Line, Window]:
            line, window = link.advanced(memory[0], t, lambda number: reading(t, memory[1], state, number)), memory[1]
            if self.averaging:
                window.append(_extended(window, t, probe(state)))
                while len(window) > 1 and window[1][0] <= t - self.averaging:
                    window.popleft()
            return line, window

        initial = link.start(np.full(shape, np.nan)), Window()
        return Behaviour(outputs={"measurement": measurement}, initial=initial, update=update)


def _extended(window: Window, t: float, value: Array) -> tuple[float, Array, Array]:
    since, last, integral = window[-1] if window else (t, value, np.zeros_like(value))
    return t, value, integral + (t - since) * (last + value) / 2


def _mean(window: Window, t: float, value: Array, span: float) -> Array:
    """By the trapezoid rule over the last `span`, or over as much of it as the run has lasted."""
    if not window:
        return value
    start, now = max(t - span, window[0][0]), _extended(window, t, value)
    index = next((index for index, entry in enumerate(window) if entry[0] > start), len(window))
    (before, first, integral), (after, second, _) = window[index - 1], window[index] if index < len(window) else now
    integral = integral + (start - before) * (first + (second - first) * (start - before) / (after - before) / 2)
    return np.asarray((now[2] - integral) / (t - start))


@attrs.frozen(eq=False)
class PointSensor(Sensor):
    """Reads every channel at `position`, in metres from the inlet. With several, channel names end like "@250"."""

    position: tuple[float, ...] = attrs.field(converter=as_numbers, validator=POSITIONS)

    @property
    def _ends(self) -> SensorEnds:
        return SensorEnds(self.position)

    def _reading_type(self, state: SignalType) -> SignalType:
        if state.grid and max(self.position) > state.grid[-1] * (1 + 1e-9):
            raise InputError(f"its position, {max(self.position):g} m, is past the road's end at {state.grid[-1]:g} m.")
        return repeated(attrs.evolve(state, kind="vector"), self.position)

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        weights = np.array([linear_weights(setup.inputs["state"].grid or (), each) for each in self.position])
        return lambda state: weights.dot(state.T)


def repeated(reading: SignalType, positions: tuple[float, ...]) -> SignalType:
    """The type of such readings at all `positions`, one after the other."""
    if len(positions) == 1 or not reading.size:
        return attrs.evolve(reading, positions=positions)
    return attrs.evolve(
        reading,
        positions=positions,
        size=reading.size * len(positions),
        channels=reading.channels and tuple(f"{name}@{at:g}" for at in positions for name in reading.channels),
        unit=reading.unit * len(positions) if isinstance(reading.unit, tuple) else reading.unit,
    )


@attrs.frozen(eq=False)
class InletSensor(PointSensor):
    """Reads every channel at the inlet."""

    position: tuple[float, ...] = attrs.field(default=(0.0,), init=False)


@attrs.frozen(eq=False)
class OutletSensor(Sensor):
    """Reads every channel at the outlet."""

    @property
    def _ends(self) -> SensorEnds:
        return SensorEnds((math.inf,))

    def _reading_type(self, state: SignalType) -> SignalType:
        return attrs.evolve(state, kind="vector", positions=state.grid and state.grid[-1:])

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        return lambda state: state[None, :, -1]


@attrs.frozen(eq=False)
class LoopDetector(Sensor):
    """Reports flow, speed and area occupancy of all classes together, at one `position` or at several."""

    road: Freeway
    position: tuple[float, ...] = attrs.field(converter=as_numbers, validator=POSITIONS)

    state = Input(state_type)

    def _reading_type(self, state: SignalType) -> SignalType:
        grid = PointSensor(self.position)._reading_type(state).grid
        return repeated(attrs.evolve(LOOP_READING, grid=grid, gaps=True), self.position)

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        probe = PointSensor(self.position)._probe(setup)
        return lambda state: totals(self.road, probe(state))

    def _report(self, mean: Array) -> Array:
        return loop_reading(mean)


@attrs.frozen(eq=False)
class RoadSensor(Sensor):
    """Reads the whole road, as cameras would: on the plant's grid, or on `cells` cells."""

    cells: int | None = attrs.field(default=None, validator=CELLS)

    def _reading_type(self, state: SignalType) -> SignalType:
        if self.cells and state.grid:
            return attrs.evolve(state, grid=tuple(np.linspace(state.grid[0], state.grid[-1], self.cells + 1).tolist()))
        return state

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        x, positions = np.array(setup.inputs["state"].grid), np.array(setup.outputs["measurement"].grid)
        return lambda state: interpolate(state, x, positions)[None]
