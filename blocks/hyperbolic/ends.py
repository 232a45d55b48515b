"""Which end of a plant each block is built for, and the check that a loop agrees on it.

Types cannot say this: one gate may rightly be the outlet of one canal and the inlet of the next. So the check follows
the wires, and compares a design only with the plant that it reads.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs

from stillwave.blocks.block import Block, Place
from stillwave.blocks.standard.algebra import Function
from stillwave.solvers.checks import InputError


@attrs.frozen
class PlantEnds:
    """`command` names the input that acts at the `actuated` end."""

    actuated: str
    command: str
    length: float


@attrs.frozen
class ControllerEnds:
    actuated: str


@attrs.frozen
class ObserverEnds:
    """`measured` is None for an observer that takes readings from anywhere."""

    actuated: str
    measured: str | None


@attrs.frozen
class SensorEnds:
    """Infinity stands for the outlet, wherever that is."""

    positions: tuple[float, ...]


Ends = PlantEnds | ControllerEnds | ObserverEnds | SensorEnds


class _View(NamedTuple):
    """A plant that a block sees, and where it is read; no positions mean the whole of it."""

    plant: Place
    ends: PlantEnds
    positions: tuple[float, ...]


def ends_of(block: Block) -> Ends | None:
    """A block takes part in the check by having the property `_ends`."""
    ends: Ends | None = getattr(block, "_ends", None)
    return ends


def check_ends(place: Place) -> None:
    """Raise `InputError` if the controller or observer at `place` is built for the wrong end of its plant."""
    ends = ends_of(place.block)
    if isinstance(ends, ControllerEnds):
        _check_controller(place, ends)
    elif isinstance(ends, ObserverEnds):
        _check_observer(place, ends)


def _check_controller(place: Place, ends: ControllerEnds) -> None:
    for view in _views(place):
        if view.ends.actuated != ends.actuated and _drives(place, view):
            raise _wrong_actuator(place, ends.actuated, view)


def _check_observer(place: Place, ends: ObserverEnds) -> None:
    views = list(_views(place))
    for view in views:
        if view.ends.actuated != ends.actuated:
            raise _wrong_actuator(place, ends.actuated, view)
    if ends.measured is None or not views:
        return
    if not any(_reads(view, ends.measured) for view in views):
        raise InputError(
            f"{place.name} is built for a sensor at the {ends.measured}, but {views[0].plant.name} is not measured "
            "there. Move the sensor, or use an observer for the other end."
        )


def plants_seen_from(place: Place) -> list[Place]:
    return [view.plant for view in _views(place)]


def _wrong_actuator(design: Place, actuated: str, view: _View) -> InputError:
    return InputError(
        f"{design.name} is built for an input at the {actuated}, but {view.plant.name} is actuated at the "
        f"{view.ends.actuated}. Give both the same `actuated`; a road and its designs always act at the outlet."
    )


def _reads(view: _View, end: str) -> bool:
    if not view.positions:
        return True
    length = view.ends.length
    wanted = 0.0 if end == "inlet" else length
    return any(math.isclose(min(position, length), wanted) for position in view.positions)


def _drives(controller: Place, view: _View) -> bool:
    return controller in _nearest(view.plant, [view.ends.command], passes=lambda block: True)


def _views(place: Place, positions: tuple[float, ...] = (), seen: frozenset[Place] = frozenset()) -> Iterator[_View]:
    """The plants whose state reaches `place`, directly or through sensors and observers."""
    is_observer = isinstance(ends_of(place.block), ObserverEnds)
    ports = ["measurement"] if is_observer else list(place.block.input_ports())
    for found in _nearest(place, ports, passes=_keeps_the_ends):
        ends = ends_of(found.block)
        if isinstance(ends, PlantEnds):
            yield _View(found, ends, positions)
        elif not isinstance(ends, ControllerEnds) and found not in seen:
            read_at = ends.positions if isinstance(ends, SensorEnds) else ()
            yield from _views(found, read_at, seen | {found})


def _keeps_the_ends(block: Block) -> bool:
    """A user's own code may turn a field round, and a design for the other end is then right."""
    return type(block).__module__.startswith("stillwave.") and not isinstance(block, Function)


def _nearest(place: Place, ports: list[str], passes: Callable[[Block], bool]) -> list[Place]:
    """The first blocks with ends that lie upstream of these inputs, behind blocks that `passes` lets through."""
    pending = [place.driver(port) for port in ports]
    visited: dict[Place, None] = {}  # a set that keeps its order
    while pending:
        source = pending.pop()
        if source is None or source.place in visited:
            continue
        visited[source.place] = None
        block = source.place.block
        if ends_of(block) is None and passes(block):
            pending += map(source.place.driver, block.input_ports())
    return [each for each in visited if ends_of(each.block)]
