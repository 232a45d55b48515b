"""Blocks whose output bends or jumps as their input passes a level. A run locates those moments."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Setup
from stillwave.blocks.ports import Input
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Converter, Filter, Value, clipper, require_ordered, room_within
from stillwave.solvers.checks import InputError, Number


@attrs.frozen(eq=False)
class Saturation(Filter):
    r"""Keeps a signal between two limits, each entry by itself.

    .. math:: y = \min(\max(u, u_\mathrm{low}), u_\mathrm{high})

    Under error control, the moments at which it reaches and leaves a limit are located.

    Args:
        low: The lower limit, in the input's unit; None for none.
        high: The upper limit, at least `low`; None for none.
        name: Its name in a diagram; by default "saturation".

    Inputs:
        input: :math:`u`, of any type.

    Outputs:
        output: :math:`y`, of the input's type.

    Example:
        >>> from stillwave.blocks import Saturation, try_block
        >>> try_block(Saturation(0.0, 1.0), {"input": [-2.0, 0.5, 3.0]}).outputs["output"].tolist()
        [0.0, 0.5, 1.0]
    """

    low: float | None = attrs.field(default=None, validator=Number())
    high: float | None = attrs.field(default=None, validator=Number())

    def __attrs_post_init__(self) -> None:
        require_ordered(self.low, self.high)

    def behaviour(self, setup: Setup) -> Behaviour:
        clip = clipper(setup.inputs["input"])
        low, high = require_ordered(self.low, self.high)
        room = room_within(self.low, self.high)
        return Behaviour(
            outputs={"output": lambda t, _, value: clip(value, low, high)},
            crossings=lambda t, _, value: room(value),
        )


@attrs.frozen(eq=False)
class DeadZone(Filter):
    r"""Zero while the input lies between two levels; outside, how far it lies beyond them.

    .. math:: y = u - \min(\max(u, u_\mathrm{low}), u_\mathrm{high})

    Under error control, the moments at which it enters and leaves the zone are located.

    Args:
        low: The zone's lower end, in the input's unit.
        high: Its upper end, at least `low`.
        name: Its name in a diagram; by default "dead_zone".

    Inputs:
        input: :math:`u`, of any type.

    Outputs:
        output: :math:`y`, of the input's type.

    Example:
        >>> from stillwave.blocks import DeadZone, try_block
        >>> try_block(DeadZone(-1.0, 1.0), {"input": [-3.0, 0.5, 2.5]}).outputs["output"].tolist()
        [-2.0, 0.0, 1.5]
    """

    low: float = attrs.field(validator=Number())
    high: float = attrs.field(validator=Number())

    def __attrs_post_init__(self) -> None:
        require_ordered(self.low, self.high)

    def behaviour(self, setup: Setup) -> Behaviour:
        clip = clipper(setup.inputs["input"])
        room = room_within(self.low, self.high)
        return Behaviour(
            outputs={"output": lambda t, _, value: value - clip(value, self.low, self.high)},
            crossings=lambda t, _, value: room(value),
        )


@attrs.frozen(eq=False)
class Quantiser(Filter):
    r"""Rounds to the nearest multiple of an interval. A tie goes to the even multiple.

    .. math:: y = q \operatorname{round}(u / q)

    Under error control, its jumps are located. In a loop that drives it back to a jump from both sides, a scalar
    slides along that jump, and shows the mean of the two levels; a vector chatters.

    Args:
        interval: :math:`q`, above zero, in the input's unit.
        name: Its name in a diagram; by default "quantiser".

    Inputs:
        input: :math:`u`, of any type.

    Outputs:
        output: :math:`y`, of the input's type.

    Example:
        >>> from stillwave.blocks import Quantiser, try_block
        >>> try_block(Quantiser(0.5), {"input": [0.2, 0.7, 1.25]}).outputs["output"].tolist()
        [0.0, 0.5, 1.0]
    """

    interval: float = attrs.field(validator=Number(above=0))

    def behaviour(self, setup: Setup) -> Behaviour:
        def nearest(t: float, _: Value | None, value: Value) -> Value:
            return np.rint(value / self.interval)

        def output(t: float, multiple: Value | None, value: Value) -> Value:
            if multiple is None:
                multiple = nearest(t, None, value)
            return self.interval * multiple

        def margin(t: float, multiple: Value, value: Value) -> Value:
            """Above zero while the input is within half an interval of the multiple."""
            offset = value / self.interval - multiple
            return 0.5**2 - offset**2

        return Behaviour(outputs={"output": output}, crossings=margin, reset=nearest)


@attrs.frozen(eq=False)
class Relay(Converter):
    r"""Two-point control with hysteresis: on once the input has risen to `high`, off once it has fallen to `low`.

    .. math::

        y = \begin{cases}
        y_\mathrm{on} & u \ge u_\mathrm{high} \\
        y_\mathrm{off} & u \le u_\mathrm{low} \\
        \text{as before} & \text{in between}
        \end{cases}

    Under error control, its switches are located. Where both values drive a loop back to one switching point, the loop
    slides along it, and the output shows the mean that keeps it there.

    Args:
        low: Where it switches off, in the input's unit.
        high: Where it switches on, at least `low`. If the two are equal, it is on at that point.
        on: The output while it is on, in `unit`.
        off: The output while it is off, in `unit`.
        initially_on: How it starts if the input then lies between the switching points.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "relay".

    Inputs:
        input: :math:`u`, a scalar.

    Outputs:
        output: :math:`y`, a scalar.

    Example:
        >>> from stillwave.blocks import Relay, try_block
        >>> heater = Relay(low=-0.5, high=0.5, on=2000.0, unit="W")
        >>> [try_block(heater, {"input": error}).outputs["output"] for error in (0.2, 0.7)]
        [0.0, 2000.0]
    """

    low: float = attrs.field(default=0.0, validator=Number())
    high: float = attrs.field(default=0.0, validator=Number())
    on: float = attrs.field(default=1.0, validator=Number())
    off: float = attrs.field(default=0.0, validator=Number())
    initially_on: bool = False

    input = Input(SCALAR)

    def __attrs_post_init__(self) -> None:
        if self.low > self.high:
            raise InputError(
                f"Relay.low must not exceed high; got {self.low:g} and {self.high:g}. For a relay that is on while "
                "its input is low, swap the values `on` and `off`."
            )

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": SignalType.scalar(unit=self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        # A margin of zero is no crossing yet, so each is measured to the last float before its switching point.
        highest_while_off = math.nextafter(self.high, -math.inf)
        lowest_while_on = min(math.nextafter(self.low, math.inf), self.high)

        def margin(t: float, is_on: bool, value: float) -> float:
            return value - lowest_while_on if is_on else highest_while_off - value

        return Behaviour(
            outputs={"output": lambda t, is_on, _: self.on if is_on else self.off},
            initial=bool(self.initially_on),
            crossings=margin,
            reset=lambda t, is_on, _: not is_on,
        )
