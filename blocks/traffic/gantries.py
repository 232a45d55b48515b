"""Speed-limit gantries, as an actuator."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Line, Link
from stillwave.blocks.traffic.orders import Order, posted_type, speeds_type
from stillwave.solvers.checks import Array, InputError, Number, Numbers, as_numbers
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.signs import SignRules

_KM_H = 1 / 3.6
_SPEED = Number("m/s", above=0)
_USUAL_SPACING = 500.0  # m
_FEWEST_BY_DEFAULT = 3
_MOST_GANTRIES = 500
_LEAST_SPACING = 1.0  # m
_EDGE = 1e-3  # m: the field passes from one limit to the next over this, just ahead of the gantry
_LOOKS = 50  # along a gantry's stretch, for the mean of the wanted speeds
_ROUND_OFF = 1e-6  # of a step, so that 20 km/h is two steps of 10 however it was converted


class Signs(NamedTuple):
    """ordered: the limits last decided, in steps. line: those on their way to the signs, and those shown."""

    ordered: Array
    line: Line


def _positions(value: float | Iterable[float] | None) -> tuple[float, ...] | None:
    return None if value is None else as_numbers(value)


def _feedthrough(gantries: "SpeedLimits") -> tuple[str, ...]:
    return () if gantries.delay else ("speeds",)


@attrs.frozen(eq=False)
class SpeedLimits(Block):
    r"""Gantries with variable speed limits, under the rules that they have in the field.

    A gantry's limit holds for all classes up to the next gantry, or the road's end. Each period it takes the speed
    wanted of the fastest class, as a mean over that stretch, and posts the nearest limit that the rules allow. Where
    two neighbours lie too far apart, the higher gives way. The signs start at `highest`, which is to say dark: a dark
    sign asks nothing. Under a lit one that shows :math:`u`, class :math:`i` gains the acceleration

    .. math:: \frac{c}{T} \min(u - v_i, 0)

    Args:
        road: The road, for its classes and its length.
        positions: Where the gantries stand, in m: ascending, at least 1 m apart and from the road's end, and at most
            500. With None they stand evenly from x = 0 on, about every 500 m, and are at least three.
        step: Every limit is a multiple of this, in m/s; by default 10 km/h.
        lowest: The lowest limit, in m/s; by default 30 km/h. It is rounded up to a step.
        highest: The limit at which a sign goes dark, in m/s, rounded up to a step. None is the highest free speed.
        max_change: The most that a limit changes from one period to the next, in m/s; by default 20 km/h.
        max_difference: The most that two neighbours differ by, in m/s; by default 20 km/h.
        compliance: :math:`c`, the share of drivers who obey, from 0 to 1.
        period: How often the limits may change, in s.
        delay: How late a limit is shown, in s.
        response: :math:`T`, the time in which a driver loses 63 % of the speed over the limit, in s.
        name: Its name in a diagram; by default "gantries".

    Inputs:
        speeds: A field with the wanted "NAME.speed" in m/s for each class, on any grid from end to end of the road.

    Outputs:
        posted: The limits in force, a field with a node on either side of each gantry. For each class it has
            "NAME.speed" in m/s, "NAME.share", which is zero under a dark sign, and "NAME.response" in s. Wire it to
            the plant and to the observer. Both outputs need `speeds` in the same instant unless there is a delay.
        limits: A vector of what each gantry shows, in m/s.

    Example:
        Traffic is wanted at 36 km/h, and the signs come down from 80 km/h as fast as they may.

        >>> from stillwave.blocks import FixedSpeeds, SpeedLimits
        >>> from stillwave.diagrams import Diagram, load_scenario
        >>> road = load_scenario("paper").road
        >>> gantries = SpeedLimits(road)
        >>> diagram = Diagram()
        >>> diagram.chain(FixedSpeeds(road, 10), gantries)
        >>> limits = diagram.run(60)[gantries.limits].values
        >>> (3.6 * limits[[0, -1]]).round().tolist()
        [[60.0, 60.0, 60.0], [40.0, 40.0, 40.0]]
    """

    road: Freeway
    positions: tuple[float, ...] | None = attrs.field(
        default=None, converter=_positions, validator=Numbers(Number("m", at_least=0))
    )
    step: float = attrs.field(default=10 * _KM_H, validator=_SPEED)
    lowest: float = attrs.field(default=30 * _KM_H, validator=_SPEED)
    highest: float | None = attrs.field(default=None, validator=_SPEED)
    max_change: float = attrs.field(default=20 * _KM_H, validator=_SPEED)
    max_difference: float = attrs.field(default=20 * _KM_H, validator=_SPEED)
    compliance: float = attrs.field(default=0.8, validator=Number(at_least=0, at_most=1))
    period: float = attrs.field(default=60.0, validator=Number("s", above=0))
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    response: float = attrs.field(default=5.0, validator=Number("s", above=0))

    role = "gantries"
    _no_linear_model = (
        "its limits move in steps, and drivers only brake for them. Take it out, and drive LinearPlant.acceleration "
        "with compliance / response times (limit - speed), which is their law wherever they brake."
    )
    speeds = Input(speeds_type)
    posted = Output(lambda self: posted_type(self, self._nodes), needs=_feedthrough)
    limits = Output(lambda self: self._limits_type, needs=_feedthrough)

    def __attrs_post_init__(self) -> None:
        if len(self._places) > _MOST_GANTRIES:
            raise InputError(f"SpeedLimits.positions holds at most {_MOST_GANTRIES} gantries; got {len(self._places)}.")
        if any(end - start < _LEAST_SPACING for start, end in self._stretches):
            raise InputError(
                f"SpeedLimits.positions must ascend, and lie at least {_LEAST_SPACING:g} m apart and before the road's "
                f"end at {self.road.length:g} m; got {', '.join(f'{place:g}' for place in self._places):.80} m."
            )
        rules = self._rules
        for name, steps in (("max_change", rules.change), ("max_difference", rules.difference)):
            if steps < 1:
                raise InputError(f"SpeedLimits.{name} is less than the step of {self.step / _KM_H:g} km/h. Raise it.")
        if rules.lowest >= rules.highest:
            raise InputError(
                f"SpeedLimits.lowest must be a step or more under the {rules.highest * self.step / _KM_H:g} km/h at "
                "which the signs go dark. Lower it; in Python, speeds are in m/s."
            )

    @property
    def _places(self) -> tuple[float, ...]:
        if self.positions is not None:
            return self.positions
        count = min(max(round(self.road.length / _USUAL_SPACING), _FEWEST_BY_DEFAULT), _MOST_GANTRIES)
        return tuple(self.road.length * gantry / count for gantry in range(count))

    @property
    def _shares(self) -> Array:
        """Of each class, that obeys."""
        return np.full(len(self.road.classes), self.compliance, dtype=float)

    @property
    def _stretches(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise([*self._places, self.road.length]))

    @property
    def _nodes(self) -> Array:
        places = np.array(self._places)
        just_ahead = (places - _EDGE).clip(min=0)
        return np.unique([0.0, *just_ahead, *places, self.road.length])

    @property
    def _limits_type(self) -> SignalType:
        return SignalType.vector([f"limit@{place:.0f}" for place in self._places], "speed limits", "m/s")

    @property
    def _rules(self) -> SignRules:
        highest = self.highest or max(each.free_speed for each in self.road.classes)
        return SignRules(
            lowest=math.ceil(self.lowest / self.step - _ROUND_OFF),
            highest=math.ceil(highest / self.step - _ROUND_OFF),
            change=math.floor(self.max_change / self.step + _ROUND_OFF),
            difference=math.floor(self.max_difference / self.step + _ROUND_OFF),
        )

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["speeds"])
        return super().output_types(inputs)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period, every_step=self.delay > 0, delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        rules = self._rules
        link = Link(self.period, self.delay)
        grid = np.array(setup.inputs["speeds"].grid)
        along = (np.arange(_LOOKS) + 0.5) / _LOOKS
        looks = np.array([start + (end - start) * along for start, end in self._stretches])
        gantries_passed = np.searchsorted(self._places, self._nodes, side="right")
        compliance = self._shares[:, None]

        def decided(signs: Signs, speeds: Array) -> Array:
            wanted = interpolate(speeds.max(axis=0), grid, looks).mean(axis=1)
            return rules.allowed(wanted / self.step, signs.ordered)

        def shown(t: float, signs: Signs, speeds: Array | None = None) -> Array:
            if speeds is not None and link.passes_at_once(signs.line, t):
                return decided(signs, speeds)
            return np.asarray(link.arrived(signs.line, t))

        def posted(t: float, signs: Signs, speeds: Array | None = None) -> Array:
            dark_before_the_first = np.append(rules.highest, shown(t, signs, speeds))
            at_nodes = dark_before_the_first[gantries_passed]
            is_lit = at_nodes < rules.highest
            return Order.of(at_nodes * self.step, compliance * is_lit, self.response).field()

        def update(t: float, signs: Signs, speeds: Array) -> Signs:
            if not link.is_due(signs.line, t):
                return signs
            ordered = decided(signs, speeds)
            return Signs(ordered, link.sent(signs.line, t, ordered))

        dark = np.full(len(self._places), float(rules.highest))
        return Behaviour(
            outputs={"posted": posted, "limits": lambda t, signs, *speeds: self.step * shown(t, signs, *speeds)},
            initial=Signs(dark, Line.holding(dark)),
            update=update,
        )
