"""ALINEA, the metering law in common use."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.ends import ControllerEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.ramp import clip
from stillwave.blocks.traffic.riemann import wave_scaling
from stillwave.blocks.traffic.signals import FLOW_CHANGE, LOOP_CHANNELS, LOOP_READING, any_waves_type, repeated
from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.hyperbolic.grids import linear_weights
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_GAIN = Number("veh/h/%", at_least=0)
_GAIN_TO_SI = 100 / 3600
_USUAL_PERIOD = 30.0
_LOOP_READINGS = SignalType(kind="vector", quantity=LOOP_READING.quantity)  # of any number of detectors


class Answer(NamedTuple):
    """ALINEA's state: its last command, and the occupancy that this answered.

    awaits_reading: True before the first reading, while `occupancy` is only a placeholder.
    """

    command: float
    occupancy: float
    awaits_reading: bool = False

    @classmethod
    def from_unnamed(cls, stored: tuple[float, ...]) -> "Answer":
        """From the pair of a command and an occupancy, which is NaN before the first reading."""
        command, occupancy = stored
        if math.isnan(occupancy):
            return cls(command, occupancy=0.0, awaits_reading=True)
        return cls(command, occupancy)


@attrs.frozen(eq=False)
class AlineaController(Block):
    r"""ALINEA and PI-ALINEA: integral control of the occupancy at one place.

    In each period the ramp's rate falls by `gain` for each percent that the occupancy :math:`o` lies above `target`,
    and by `proportional_gain` for each percent that it rose. The rate is `nominal - U`, so

    .. math::
        U_k = \operatorname{clip}\Bigl(U_{k-1}
            + \frac{100}{3600} \bigl(K_R (o_k - \hat o) + K_P (o_k - o_{k-1})\bigr)\Bigr)

    The factor turns occupancies into percent, and veh/h into veh/s.

    It starts from :math:`U = 0`, and the first reading has no rise. The command is clipped to the meter's range, so it
    does not wind up, and it holds while the reading is missing. The occupancy is the *area* occupancy, 69 % on the
    paper's road, and not the time occupancy of a loop in the field. Wire exactly one of the two inputs.

    In `Diagram.linearise` and `Diagram.trim`, its state is the two numbers :math:`U_{k-1}` and :math:`o_{k-1}`.

    Args:
        road: Gives the default target and position, and the meaning of the waves; with those it must be congested.
        meter: The meter to design for, by default an ideal one; only its period and range count. With no period,
            ALINEA acts every 30 s.
        gain: :math:`K_R`, in veh/h/%, as practitioners give it; this is not an SI unit.
        proportional_gain: :math:`K_P`, in veh/h/%. A scenario's "pi-alinea" has 140.
        target: :math:`\hat o`, as a fraction up to 1; None is the road's occupancy at its equilibrium.
        position: Where the occupancy is taken, in m from the inlet. A detector must then have a loop there. With None
            it is where the detector's only loop lies or, from the waves, the outlet, just upstream of the merge.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: Optional. A field [wave, x] in veh/s, never missing: the channels "w1" to "w2n" of the n classes of
            `road`, in Riemann coordinates, scaled or not.
        measurement: Optional. The vector of a `LoopDetector`, of the quantity "loop reading": "flow" in veh/s,
            "speed" in m/s and "occupancy" as a fraction, for each loop. Only the occupancy is used; it may be NaN.

    Outputs:
        command: A scalar in veh/s: :math:`U`, the change of the outflow. It answers the input of the same instant, and
            holds for the period.

    Example:
        The occupancy is 2 % above the target, so the first command holds back twice the gain.

        >>> from stillwave.blocks import AlineaController, try_block
        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> controller = AlineaController(road, gain=70, target=0.75)
        >>> command = try_block(controller, {"measurement": [1.2, 10.0, 0.77]}).outputs["command"]
        >>> round(3600 * command, 6)  # in veh/h
        140.0
    """

    road: Freeway
    meter: RampMeter = attrs.Factory(RampMeter)
    gain: float = attrs.field(default=70.0, validator=_GAIN)
    proportional_gain: float = attrs.field(default=0.0, validator=_GAIN)
    target: float | None = attrs.field(default=None, validator=Number(above=0, at_most=1))
    position: float | None = attrs.field(default=None, validator=Number("m", at_least=0))

    role = "controller"
    waves = Input(any_waves_type, optional=True)
    measurement = Input(lambda self: LOOP_READING if self.position is None else _LOOP_READINGS, optional=True)
    command = Output(FLOW_CHANGE)

    def __attrs_post_init__(self) -> None:
        if self.position is not None and self.position > self.road.length:
            raise InputError(f"{type(self).__name__}.position is past the road's end at {self.road.length:g} m.")

    @property
    def _ends(self) -> ControllerEnds:
        return ControllerEnds("outlet")

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        self._detector(inputs["measurement"])  # refuses a reading from another place
        return super().output_types(inputs)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.meter.period or _USUAL_PERIOD)

    def behaviour(self, setup: Setup) -> Behaviour:
        read_occupancy = self._occupancy_reader(setup)
        low, high = self.meter.limits
        target = self.target or self.road.occupancy

        def update(t: float, last: Answer, waves: Array, reading: Array) -> Answer:
            if len(last) < len(Answer._fields):  # `try_block` may be given just the two numbers
                last = Answer.from_unnamed(last)
            occupancy = read_occupancy(waves, reading)
            if math.isnan(occupancy):
                return last
            # A linear model sets the last occupancy, and so needs the rise. It turns the flag into a float.
            rise = 0.0 if last.awaits_reading is True else occupancy - last.occupancy
            change = _GAIN_TO_SI * (self.gain * (occupancy - target) + self.proportional_gain * rise)
            return Answer(clip(last.command + change, low, high), occupancy)

        return Behaviour(
            outputs={"command": lambda t, last, waves, reading: update(t, last, waves, reading).command},
            initial=Answer(command=0.0, occupancy=target, awaits_reading=True),
            update=update,
            discrete=[Answer._fields.index("awaits_reading")],
        )

    def _occupancy_reader(self, setup: Setup) -> Callable[[Array, Array], float]:
        """From the two inputs, of which one is wired, to the occupancy at `position`."""
        if len(setup.inputs) != 1:
            raise InputError(f"Wire exactly one of {self.label}.waves and {self.label}.measurement.")
        if "measurement" in setup.inputs:
            detector = self._detector(setup.inputs["measurement"])
            channel = detector * len(LOOP_CHANNELS) + LOOP_CHANNELS.index("occupancy")
            return lambda _, reading: float(reading[channel])
        at_rest = self.road.occupancy
        weights = self._occupancy_weights(setup.inputs["waves"])
        return lambda waves, _: at_rest + float(np.vdot(weights, waves))

    def _occupancy_weights(self, waves: SignalType) -> Array:
        """What each wave at each node adds to the occupancy at `position`."""
        to_densities = riemann_form(self.road).to_physical[::2]
        by_wave = self.road.coverage @ to_densities
        position = self.road.length if self.position is None else self.position
        by_node = linear_weights(waves.grid or (), position)
        return np.outer(by_wave, by_node) / wave_scaling(self.road, waves)

    def _detector(self, reading: SignalType) -> int:
        """Which of the detectors on the wire stands at `position`."""
        if self.position is None:
            return 0
        places = reading.positions or (self.position,)
        if reading.conflict(repeated(LOOP_READING, places)):
            raise InputError(f"it needs the reading of a LoopDetector, but gets {reading}.")
        for index, place in enumerate(places):
            if math.isclose(place, self.position, rel_tol=1e-9):
                return index
        listed = ", ".join(f"{place:g}" for place in places)
        raise InputError(
            f"its position is {self.position:g} m, but the detector stands at {listed} m. Give both one position, or "
            "leave the controller's out."
        )


@attrs.frozen(eq=False)
class PIAlineaController(AlineaController):
    """PI-ALINEA with a default gain, for scenario files."""

    proportional_gain: float = attrs.field(default=140.0, validator=_GAIN)
