"""Sensors: what an observer or a controller gets to see of the road."""

import math
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.ends import SensorEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.sources import SEED
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Link
from stillwave.blocks.traffic.reporting import Reporting
from stillwave.blocks.traffic.signals import LOOP_READING, repeated, state_type
from stillwave.solvers.checks import Array, InputError, Number, Numbers, as_numbers
from stillwave.solvers.hyperbolic.grids import sampler
from stillwave.solvers.hyperbolic.schemes import CELLS
from stillwave.solvers.traffic.detection import loop_reading, totals
from stillwave.solvers.traffic.road import Freeway

POSITIONS = Numbers(Number("m", at_least=0))
_ROUND_OFF = 1e-9


@attrs.frozen(eq=False, kw_only=True)
class Sensor(Block):
    """What all sensors share. Every `period` it reports the mean over the last `averaging` seconds, `delay` later.

    A subclass says what is read, by `_reading_type`, `_probe` and perhaps `_report`.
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
        """From the mean of what was probed to the reading, shaped [detector, ...]."""
        return mean

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        reading = self._reading_type(inputs["state"])
        may_be_missing = reading.gaps or self.delay or self.dropout
        sampling = (self.period or 0.0, self.averaging, self.delay)
        return {"measurement": attrs.evolve(reading, gaps=True if may_be_missing else None, sampling=sampling)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period, every_step=bool(self.averaging or self.delay), delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        probe = self._probe(setup)
        shape = setup.outputs["measurement"].shape
        has_memory = self.averaging or self.delay or self.noise or self.dropout
        if not has_memory:
            return Behaviour(outputs={"measurement": lambda t, _, state: self._report(probe(state)).reshape(shape)})
        reporting = Reporting(
            probe=probe,
            report=self._report,
            shape=shape,
            state_has_gaps=bool(setup.inputs["state"].gaps),
            link=Link(self.period, self.delay),
            averaging=self.averaging,
            noise=self.noise,
            dropout=self.dropout,
            seed=self.seed,
        )
        return Behaviour(
            outputs={"measurement": reporting.measurement}, initial=reporting.start(), update=reporting.update
        )


@attrs.frozen(eq=False)
class PointSensor(Sensor):
    r"""Reads every channel of a field at one position, or at several; ideal by default.

    It interpolates linearly between the field's nodes. With a period :math:`T`, an averaging span :math:`A`, a delay
    :math:`D`, a noise :math:`\sigma` and standard normal numbers :math:`\varepsilon_k`, every sensor reports

    .. math:: y(kT + D) = (1 + \sigma \varepsilon_k) \, \frac{1}{A} \int_{kT - A}^{kT} z(x, t) \, dt

    With :math:`A = 0` the mean is :math:`z(x, kT)`.

    A missing value is NaN, and the wire's type says that it may be. Observers and ALINEA allow for it, and blocks such
    as `Gain` pass it on. In front of a `RiemannTransform` or a block that integrates, put a `HoldLast`.
    A channel is missing only where the field lacks it at the position's node, or at one of the two around it.
    A sensor with averaging, a delay, noise or dropouts cannot be part of a linear model.

    Args:
        position: :math:`x`, in m from the inlet: one number or a list, none past the field's end.
        period: How often it takes a reading, in s; the output holds in between. With None it reads all the time.
        averaging: The span that a reading is the mean of, in s; early in a run, as much of it as has passed.
        delay: How late a reading arrives, in s. Until the first one does, the output is NaN.
        noise: The standard deviation of each value's Gaussian error, as a share of the value, from 0 to 1.
        dropout: The chance, from 0 to 1, that one position's reading is lost. All its channels are then NaN.
        seed: Decides the noise and the losses. Give each sensor its own, or they draw the same numbers.
        name: Its name in a diagram; by default "sensor".

    Inputs:
        state: Any field, shaped [channel, x]. A plant's has each class's density in veh/m and speed in m/s, as
            absolute values. It is read in the same instant unless there is a delay.

    Outputs:
        measurement: A vector with the field's channels and units: "cars.density", "cars.speed" and so on. With several
            positions it has all channels of the first, then those of the next, with names like "cars.density@250".
            Its type carries the field's `grid`, the `positions` and the `sampling`, which is (period or 0, averaging,
            delay). An observer takes its own grid and timing from those.

    Example:
        >>> from stillwave.blocks import PointSensor, try_block
        >>> state = [[0.10, 0.14], [12.0, 8.0]]  # density and speed at both ends
        >>> trial = try_block(PointSensor([125, 500]), {"state": state}, grid=[0, 500])
        >>> trial.outputs["measurement"].round(6).tolist()
        [0.11, 11.0, 0.14, 8.0]
    """

    position: tuple[float, ...] = attrs.field(converter=as_numbers, validator=POSITIONS)

    @property
    def _ends(self) -> SensorEnds:
        return SensorEnds(self.position)

    def _reading_type(self, state: SignalType) -> SignalType:
        _require_within(state, self.position)
        return repeated(attrs.evolve(state, kind="vector"), self.position)

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        at_positions = sampler(setup.inputs["state"].grid or (), self.position)
        return lambda state: at_positions(state).T


@attrs.frozen(eq=False)
class InletSensor(PointSensor):
    r"""Reads every channel at the inlet, where the paper's observer has its sensor; ideal by default.

    .. math:: y(t) = z(0, t)

    It is a `PointSensor` whose `position` is 0 m, and it samples, errs and loses readings as described there.

    Args:
        period: How often it takes a reading, in s; the output holds in between. With None it reads all the time.
        averaging: The span that a reading is the mean of, in s; early in a run, as much of it as has passed.
        delay: How late a reading arrives, in s. Until the first one does, the output is NaN.
        noise: The standard deviation of each value's Gaussian error, as a share of the value, from 0 to 1.
        dropout: The chance, from 0 to 1, that a reading is lost. All its channels are then NaN.
        seed: Decides the noise and the losses. Give each sensor its own, or they draw the same numbers.
        name: Its name in a diagram; by default "sensor".

    Inputs:
        state: Any field, shaped [channel, x]. A plant's has each class's density in veh/m and speed in m/s, as
            absolute values. It is read in the same instant unless there is a delay.

    Outputs:
        measurement: A vector with the field's channels and units: "cars.density", "cars.speed" and so on. Its type
            carries the field's `grid`, the `positions` (0,) and the `sampling`.

    Example:
        >>> from stillwave.blocks import InletSensor, try_block
        >>> state = [[0.10, 0.14], [12.0, 8.0]]  # density and speed at both ends
        >>> try_block(InletSensor(), {"state": state}, grid=[0, 500]).outputs["measurement"].tolist()
        [0.1, 12.0]
    """

    position: tuple[float, ...] = attrs.field(default=(0.0,), init=False)


@attrs.frozen(eq=False)
class OutletSensor(Sensor):
    r"""Reads every channel at the outlet, the field's last node; ideal by default.

    .. math:: y(t) = z(L, t)

    It samples, errs and loses readings as a `PointSensor` does.

    Args:
        period: How often it takes a reading, in s; the output holds in between. With None it reads all the time.
        averaging: The span that a reading is the mean of, in s; early in a run, as much of it as has passed.
        delay: How late a reading arrives, in s. Until the first one does, the output is NaN.
        noise: The standard deviation of each value's Gaussian error, as a share of the value, from 0 to 1.
        dropout: The chance, from 0 to 1, that a reading is lost. All its channels are then NaN.
        seed: Decides the noise and the losses. Give each sensor its own, or they draw the same numbers.
        name: Its name in a diagram; by default "sensor".

    Inputs:
        state: Any field, shaped [channel, x]. A plant's has each class's density in veh/m and speed in m/s, as
            absolute values. It is read in the same instant unless there is a delay.

    Outputs:
        measurement: A vector with the field's channels and units: "cars.density", "cars.speed" and so on. Its type
            carries the field's `grid`, the `positions` (L,) and the `sampling`.

    Example:
        >>> from stillwave.blocks import OutletSensor, try_block
        >>> state = [[0.10, 0.14], [12.0, 8.0]]  # density and speed at both ends
        >>> try_block(OutletSensor(), {"state": state}, grid=[0, 500]).outputs["measurement"].tolist()
        [0.14, 8.0]
    """

    @property
    def _ends(self) -> SensorEnds:
        return SensorEnds((math.inf,))

    def _reading_type(self, state: SignalType) -> SignalType:
        positions = None if state.grid is None else state.grid[-1:]
        return attrs.evolve(state, kind="vector", positions=positions)

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        return lambda state: state[None, :, -1]


@attrs.frozen(eq=False)
class LoopDetector(Sensor):
    r"""Reports the flow, speed and occupancy of all classes together, at one position or at several.

    .. math:: q = \sum_i \rho_i v_i, \qquad v = \frac{q}{\sum_i \rho_i}, \qquad AO = \frac{1}{W} \sum_i a_i \rho_i

    The occupancy is the *area* occupancy, from each class's area :math:`a_i` and the road's width :math:`W`; it is not
    the time occupancy that a loop in the field reports. With `averaging`, the speed is the mean flow over the mean
    density. Otherwise it samples, errs and loses readings as a `PointSensor` does.

    Args:
        road: Gives the classes, their areas and the width.
        position: Where the loops lie, in m from the inlet: one number or a list, none past the field's end.
        period: How often it takes a reading, in s; the output holds in between. With None it reads all the time.
        averaging: The span that a reading is the mean of, in s; early in a run, as much of it as has passed.
        delay: How late a reading arrives, in s. Until the first one does, the output is NaN.
        noise: The standard deviation of each value's Gaussian error, as a share of the value, from 0 to 1.
        dropout: The chance, from 0 to 1, that one position's reading is lost. All its channels are then NaN.
        seed: Decides the noise and the losses. Give each sensor its own, or they draw the same numbers.
        name: Its name in a diagram; by default "sensor".

    Inputs:
        state: A field [channel, x] in physical coordinates, with the channels "NAME.density" in veh/m and "NAME.speed"
            in m/s for each class of `road`. It is read in the same instant unless there is a delay.

    Outputs:
        measurement: A vector of the quantity "loop reading", with the channels "flow" in veh/s, "speed" in m/s and
            "occupancy" as a fraction, of the unit "1". With several positions it has these three for each in turn,
            with names like "flow@250". It may always have gaps, since the speed of an empty road is NaN. Its type
            carries the field's `grid`, the `positions` and the `sampling`.

    Example:
        >>> from stillwave.blocks import LoopDetector, try_block
        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # a car covers 10 m^2
        >>> state = [[0.12, 0.12], [10.0, 10.0]]
        >>> trial = try_block(LoopDetector(road, 250), {"state": state}, grid=[0, 500])
        >>> trial.outputs["measurement"].round(6).tolist()
        [1.2, 10.0, 0.75]
    """

    road: Freeway
    position: tuple[float, ...] = attrs.field(converter=as_numbers, validator=POSITIONS)

    state = Input(state_type)

    def _reading_type(self, state: SignalType) -> SignalType:
        _require_within(state, self.position)
        return repeated(attrs.evolve(LOOP_READING, grid=state.grid, gaps=True), self.position)

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        at_positions = sampler(setup.inputs["state"].grid or (), self.position)
        return lambda state: totals(self.road, at_positions(state).T)

    def _report(self, mean: Array) -> Array:
        return loop_reading(mean)


@attrs.frozen(eq=False)
class RoadSensor(Sensor):
    r"""Reads the whole road, as cameras would; ideal by default.

    .. math:: y(x, t) = z(x, t)

    It samples, errs and loses readings as a `PointSensor` does. With a delay or dropouts its output may be missing, so
    put a `HoldLast` between it and a `RiemannTransform`.

    Args:
        cells: The even cells that it interpolates the field onto, from 4 to 50,000; None keeps the field's own grid.
        period: How often it takes a reading, in s; the output holds in between. With None it reads all the time.
        averaging: The span that a reading is the mean of, in s; early in a run, as much of it as has passed.
        delay: How late a reading arrives, in s. Until the first one does, the output is NaN.
        noise: The standard deviation of each value's Gaussian error, as a share of the value, from 0 to 1.
        dropout: The chance, from 0 to 1, that a reading is lost. The whole field is then NaN.
        seed: Decides the noise and the losses. Give each sensor its own, or they draw the same numbers.
        name: Its name in a diagram; by default "sensor".

    Inputs:
        state: Any field, shaped [channel, x]. A plant's has each class's density in veh/m and speed in m/s, as
            absolute values. It is read in the same instant unless there is a delay.

    Outputs:
        measurement: A field [channel, x] with the input's channels, units and coordinates, on its grid or on
            `cells + 1` nodes from end to end. Its type carries the `sampling`.

    Example:
        >>> from stillwave.blocks import RoadSensor, try_block
        >>> state = [[0.10, 0.14], [12.0, 8.0]]  # density and speed at both ends
        >>> trial = try_block(RoadSensor(cells=4), {"state": state}, grid=[0, 500])
        >>> density, speed = trial.outputs["measurement"]
        >>> speed.tolist()
        [12.0, 11.0, 10.0, 9.0, 8.0]
    """

    cells: int | None = attrs.field(default=None, validator=CELLS)

    def _reading_type(self, state: SignalType) -> SignalType:
        if not (self.cells and state.grid):
            return state
        nodes = np.linspace(state.grid[0], state.grid[-1], self.cells + 1)
        return attrs.evolve(state, grid=tuple(nodes.tolist()))

    def _probe(self, setup: Setup) -> Callable[[Array], Array]:
        at_nodes = sampler(setup.inputs["state"].grid or (), setup.outputs["measurement"].grid or ())
        return lambda state: at_nodes(state)[None]


def _require_within(state: SignalType, positions: tuple[float, ...]) -> None:
    if not state.grid:
        return
    end = state.grid[-1]
    if max(positions) > end * (1 + _ROUND_OFF):
        raise InputError(f"its position, {max(positions):g} m, is past the road's end at {end:g} m.")
