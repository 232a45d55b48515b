"""ALINEA, the metering law in common use."""

import math
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.ends import ControllerEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.riemann import wave_scaling
from stillwave.blocks.traffic.sensors import repeated
from stillwave.blocks.traffic.signals import FLOW_CHANGE, LOOP_READING, any_waves_type
from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.hyperbolic.grids import linear_weights
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_GAIN = Number("veh/h/%", at_least=0)
_TO_SI = 100 / 3600
_LOOP_READINGS = SignalType(kind="vector", quantity=LOOP_READING.quantity)  # of any number of detectors


@attrs.frozen(eq=False)
class AlineaController(Block):
    """Each period, the ramp's rate rises by `gain` for each percent that the occupancy lies below `target`.

    With a `proportional_gain` this is PI-ALINEA: the rate also falls by that for each percent that the occupancy rose.
    Both are in veh/h per percent, as practitioners give them. The occupancy is the area occupancy, and `target` by
    default the road's own. It is taken at `position`, from the `waves` or from a `LoopDetector` wired to
    `measurement`, which must then have a loop there. By default that is where the detector stands, or else the outlet,
    just upstream of the merge. The period is the meter's, or 30 s. The rate is kept within the meter's range, so it
    does not wind up, and it holds while the reading is missing.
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
        self._detector(inputs["measurement"])
        return super().output_types(inputs)

    def _detector(self, reading: SignalType) -> int:
        """Which of the detectors on the wire stands at `position`."""
        if self.position is None:
            return 0
        if reading.conflict(repeated(LOOP_READING, reading.positions or (self.position,))):
            raise InputError(f"it needs the reading of a LoopDetector, but gets {reading}.")
        for index, place in enumerate(reading.positions or (self.position,)):
            if math.isclose(place, self.position, rel_tol=1e-9):
                return index
        places = ", ".join(f"{place:g}" for place in reading.positions or ())
        raise InputError(
            f"its position is {self.position:g} m, but the detector stands at {places} m. Give both one position, or "
            "leave the controller's out."
        )

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.meter.period or 30.0)

    def behaviour(self, setup: Setup) -> Behaviour:
        measure, (low, high), target = self._occupancy(setup), self.meter.limits, self.target or self.road.occupancy

        def update(t: float, last: tuple[float, float], waves: Array, reading: Array) -> tuple[float, float]:
            """The command and the occupancy that it answered."""
            (command, before), occupancy = last, measure(waves, reading)
            if math.isnan(occupancy):
                return last
            rise = 0.0 if math.isnan(before) else occupancy - before
            command += _TO_SI * (self.gain * (occupancy - target) + self.proportional_gain * rise)
            return min(max(command, low), high), occupancy

        return Behaviour(outputs={"command": lambda *known: update(*known)[0]}, initial=(0.0, math.nan), update=update)

    def _occupancy(self, setup: Setup) -> Callable[[Array, Array], float]:
        if len(setup.inputs) != 1:
            raise InputError(f"Wire exactly one of {self.label}.waves and {self.label}.measurement.")
        if "measurement" in setup.inputs:
            detector = self._detector(setup.inputs["measurement"])
            return lambda _, reading: float(reading.reshape(-1, 3)[detector, 2])
        road, signal = self.road, setup.inputs["waves"]
        place = linear_weights(signal.grid or (), road.length if self.position is None else self.position)
        weights = np.outer(road.coverage @ riemann_form(road).to_physical[::2], place) / wave_scaling(road, signal)
        return lambda waves, _: road.occupancy + float(np.vdot(weights, waves))


@attrs.frozen(eq=False)
class PIAlineaController(AlineaController):
    """PI-ALINEA with a default gain, for scenario files."""

    proportional_gain: float = attrs.field(default=140.0, validator=_GAIN)
