"""Joins the pins on the two walls of a channel: the gap between two columns, or that between two rows.

Each net gets a track along the channel, and a stroke across from each of its pins to that track.
"""

import graphlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from stillwave.diagrams.drawing.circuit import End
from stillwave.diagrams.drawing.geometry import GRID


@attrs.define(eq=False)
class Track:
    """What one net needs of a channel, as places along it.

    near, far: its pins on the two walls. No two nets have a pin at one place of one wall.
    exits: where it leaves by an end of the channel.
    bridges: where it crosses over to another track of the same net.
    """

    net: End
    near: list[float] = attrs.Factory(list)
    far: list[float] = attrs.Factory(list)
    exits: list[float] = attrs.Factory(list)
    bridges: list[float] = attrs.Factory(list)

    @property
    def places(self) -> list[float]:
        return self.near + self.far + self.exits + self.bridges


class Spot(NamedTuple):
    along: float
    across: float


class Stroke(NamedTuple):
    net: End
    start: Spot
    end: Spot


class Channel(NamedTuple):
    """offsets: how far from the near wall each track lies."""

    width: float
    offsets: dict[Track, float]

    def strokes(self) -> Iterator[Stroke]:
        for track, offset in self.offsets.items():
            yield Stroke(track.net, Spot(min(track.places), offset), Spot(max(track.places), offset))
            for place in track.near + track.bridges:
                yield Stroke(track.net, Spot(place, 0), Spot(place, offset))
            for place in track.far + track.bridges:
                yield Stroke(track.net, Spot(place, offset), Spot(place, self.width))


class _Span(NamedTuple):
    start: float
    end: float

    def overlaps(self, other: "_Span") -> bool:
        return self.start <= other.end and other.start <= self.end

    def crossings(self, places: list[float]) -> int:
        return sum(self.start < place < self.end for place in places)


def route(tracks: list[Track]) -> Channel:
    """The tracks side by side, so that no two nets share a line and few cross. Those that never meet share a track."""
    straight = [track for track in tracks if len(set(track.places)) == 1]
    order = _ordered([track for track in _untangled(tracks) if track not in straight])
    spans = {track: _span(track) for track in order}
    offsets: dict[Track, float] = {}
    for track in order:
        in_the_way = [offset for other, offset in offsets.items() if spans[track].overlaps(spans[other])]
        offsets[track] = max(in_the_way, default=0) + GRID
    width = max(offsets.values(), default=0) + 2 * GRID
    return Channel(width, offsets | dict.fromkeys(straight, 0))


def _span(track: Track) -> _Span:
    return _Span(min(track.places), max(track.places))


def _precedence(tracks: list[Track]) -> dict[Track, list[Track]]:
    """For each track, those that must lie nearer: their near pins face its far ones, and the strokes must not meet."""
    at_near_wall = {place: track for track in tracks for place in track.near}
    nearer = {}
    for track in tracks:
        facing = [at_near_wall[place] for place in track.far if place in at_near_wall]
        nearer[track] = [other for other in facing if other.net != track.net]
    return nearer


def _untangled(tracks: list[Track]) -> list[Track]:
    """Where tracks must each lie nearer than the next in a circle, one is split in two, with a bridge between."""
    while True:
        try:
            graphlib.TopologicalSorter(_precedence(tracks)).prepare()
        except graphlib.CycleError as error:
            _, cycle = error.args
        else:
            return tracks
        tangled = cycle[0]
        taken = {place for track in tracks for place in track.places}
        beside = (tangled.near[0] + way * step for step in itertools.count(GRID, GRID) for way in (1, -1))
        bridge = next(place for place in beside if place not in taken)
        near_half = Track(tangled.net, near=tangled.near, exits=tangled.exits, bridges=[bridge])
        far_half = Track(tangled.net, far=tangled.far, bridges=[bridge])
        tracks = [track for track in tracks if track is not tangled] + [near_half, far_half]


def _ordered(tracks: list[Track]) -> list[Track]:
    """From the near wall to the far one: each time, the track that saves most crossings by coming next."""
    nearer = _precedence(tracks)
    spans = {track: _span(track) for track in tracks}
    crossings = {
        (first, second): spans[second].crossings(first.far) + spans[first].crossings(second.near)
        for first, second in itertools.permutations(tracks, 2)
    }
    regret = dict.fromkeys(tracks, 0)
    for (first, second), count in crossings.items():
        regret[first] += count
        regret[second] -= count

    order = []
    while regret:
        ready = [track for track in regret if not any(other in regret for other in nearer[track])]
        chosen = min(ready, key=regret.__getitem__)
        order.append(chosen)
        del regret[chosen]
        for track in regret:
            regret[track] -= crossings[track, chosen] - crossings[chosen, track]
    return order
