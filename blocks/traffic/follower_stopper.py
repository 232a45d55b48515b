"""The law with which one automated car calmed a ring of human drivers."""

import itertools

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.solvers.checks import InputError, Number, Numbers, as_numbers

_LENGTH = SignalType(kind="scalar", unit="m", gaps=False)
_SPEED = SignalType(kind="scalar", unit="m/s", gaps=False)
_BOUNDS = 3


@attrs.frozen(eq=False)
class FollowerStopper(Block):
    r"""The speed for one automated car: a steady :math:`U` where the gap allows, and less where it does not.

    This is the law of Stern and others, "Dissipation of stop-and-go waves via control of autonomous vehicles: Field
    experiments", Transportation Research Part C 89 (2018). Three bounds on the gap widen as the car closes in:

    .. math:: b_k = g_k + \frac{\min(v_\mathrm{lead} - v, 0)^2}{2 d_k}

    The command is 0 up to :math:`b_1` and :math:`U` from :math:`b_3` on. In between it runs linearly in the gap, by way
    of the leader's speed, clipped to 0 and :math:`U`, at :math:`b_2`.

    It damps waves only if :math:`U` is far enough under the speed that traffic would have without them. With a higher
    one the car catches up with each wave, and passes it on. It does not rule out a collision: that depends on how the
    car follows the command.

    Args:
        desired: :math:`U`, in m/s.
        gaps: :math:`g_k`, the three bounds while the car does not close in, in m. They must rise.
        decelerations: :math:`d_k`, the three of them, in m/s^2. They must not rise, or the bounds would cross.
        name: Its name in a diagram; by default "follower_stopper".

    Inputs:
        gap: From the car's front to the leader's rear, a scalar in m.
        speed: :math:`v`, the car's own, a scalar in m/s.
        leader_speed: :math:`v_\mathrm{lead}`, a scalar in m/s.

    Outputs:
        command: The speed to drive at, a scalar in m/s, from the inputs of the same instant.

    Example:
        Behind a leader at 3 m/s, it stops, follows or drives at its own speed as the gap grows.

        >>> from stillwave.blocks import FollowerStopper, try_block
        >>> law = FollowerStopper(desired=4.5)
        >>> [try_block(law, {"gap": gap, "speed": 3, "leader_speed": 3}).outputs["command"] for gap in (4, 5.25, 7)]
        [0.0, 3.0, 4.5]
    """

    desired: float = attrs.field(validator=Number("m/s", at_least=0))
    gaps: tuple[float, ...] = attrs.field(
        default=(4.5, 5.25, 6.0), converter=as_numbers, validator=Numbers(Number("m", at_least=0))
    )
    decelerations: tuple[float, ...] = attrs.field(
        default=(1.5, 1.0, 0.5), converter=as_numbers, validator=Numbers(Number("m/s^2", above=0))
    )

    gap = Input(_LENGTH)
    speed = Input(_SPEED)
    leader_speed = Input(_SPEED)
    command = Output(_SPEED)

    def __attrs_post_init__(self) -> None:
        gaps_rise = all(near < far for near, far in itertools.pairwise(self.gaps))
        if len(self.gaps) != _BOUNDS or not gaps_rise:
            raise InputError(f"FollowerStopper.gaps must be three that rise, such as (4.5, 5.25, 6); got {self.gaps}.")
        brakes_ease = all(near >= far for near, far in itertools.pairwise(self.decelerations))
        if len(self.decelerations) != _BOUNDS or not brakes_ease:
            raise InputError(
                "FollowerStopper.decelerations must be three that do not rise, such as (1.5, 1, 0.5); "
                f"got {self.decelerations}."
            )

    def behaviour(self, setup: Setup) -> Behaviour:
        least_gaps = np.array(self.gaps)
        decelerations = np.array(self.decelerations)

        def command(t: float, _: None, gap: float, speed: float, leader_speed: float) -> float:
            closing = max(speed - leader_speed, 0.0)
            bounds = least_gaps + closing**2 / (2 * decelerations)
            following = min(max(leader_speed, 0.0), self.desired)
            return float(np.interp(gap, bounds, [0.0, following, self.desired]))

        return Behaviour(outputs={"command": command})
