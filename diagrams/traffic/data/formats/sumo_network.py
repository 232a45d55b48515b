"""Where SUMO's induction loops lie: an additional file has their lanes, and the network has the edges' order."""

import collections
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from stillwave.diagrams.traffic.data.choices import chosen
from stillwave.diagrams.traffic.data.files.elements import elements
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.trajectories.routes import Turn, routes

_LOOP_TAGS = ("inductionLoop", "e1Detector")
_SAME_STATION = 5.0  # m between loops on neighbouring lanes
_STRAIGHT_ON = 0.5  # of a lane; it settles a tie between two turns


class Loop(NamedTuple):
    """`position` is in m; as SUMO defines it, it counts from the lane's start, or back from its end if negative."""

    edge: str
    lane: str
    position: float
    types: str


class _Network(NamedTuple):
    lengths: dict[str, float]
    lanes: collections.Counter[str]
    turns: dict[tuple[str, str], Turn]


def defined_loops(paths: Sequence[Path], names: Collection[str]) -> dict[str, Loop]:
    """Those of the loops `names` that these additional files define."""
    loops: dict[str, Loop] = {}
    for path in paths:
        for tag, attributes in elements(path):
            name = attributes.get("id", "")
            if tag not in _LOOP_TAGS or name not in names:
                continue
            edge, _, lane = attributes.get("lane", "").rpartition("_")
            loop = Loop(edge, lane, _number(attributes, "pos", path), attributes.get("vTypes", ""))
            if loops.setdefault(name, loop) != loop:
                raise InputError(f"Two files put the loop {name!r} in different places. Pass the one that was used.")
    return loops


def along_road(loops: Mapping[str, Loop], networks: Sequence[Path], select: Mapping[str, object]) -> dict[str, Loop]:
    """The loops of one road, without those on its ramps, and with their positions along it."""
    edges = collections.Counter(loop.edge for loop in loops.values())
    if len(edges) == 1 and len({loop.position < 0 for loop in loops.values()}) == 1:
        return _in_stations(loops)
    network = _network_with(edges, networks)

    weights = {edge: network.lanes[edge] + count / (count + 1) for edge, count in edges.items()}
    roads = {route.name: route.starts for route in routes(weights, network.turns)}
    starts = roads[chosen("direction", sorted(roads), select)]
    placed = {}
    for name, loop in loops.items():
        if loop.edge in starts:
            on_edge = loop.position + (network.lengths[loop.edge] if loop.position < 0 else 0.0)
            placed[name] = loop._replace(position=starts[loop.edge] + on_edge)
    return _in_stations(placed)


def _in_stations(loops: Mapping[str, Loop]) -> dict[str, Loop]:
    """Loops side by side get one position."""
    moved = {}
    station: list[Loop] = []
    for name, loop in sorted(loops.items(), key=lambda item: item[1].position):
        is_behind_another = any(other.lane == loop.lane and other.position != loop.position for other in station)
        if station and (is_behind_another or loop.position - station[0].position > _SAME_STATION):
            station = []
        station.append(loop)
        moved[name] = loop._replace(position=station[0].position)
    return moved


def _network_with(edges: Collection[str], paths: Sequence[Path]) -> _Network:
    fitting = [network for network in map(_network, paths) if network.lengths.keys() >= set(edges)]
    if not fitting:
        raise InputError(
            f"The loops lie on the edges {', '.join(sorted(edges)[:8])}. Their order and lengths are in SUMO's "
            "network, the .net.xml file, which is missing. Pass it too, or put it in the same folder."
        )
    if any(network != fitting[0] for network in fitting):
        raise InputError("Several .net.xml files have the loops' edges. Pass the one that was used.")
    return fitting[0]


def _network(path: Path) -> _Network:
    lengths: dict[str, float] = {}
    lanes: collections.Counter[str] = collections.Counter()
    connections = []
    for tag, attributes in elements(path):
        if tag == "lane":
            edge = attributes.get("id", "").rpartition("_")[0]
            lengths[edge] = _number(attributes, "length", path)
            lanes[edge] += 1
        elif tag == "connection" and attributes.get("dir") != "t":  # a U-turn joins the two directions
            connections.append(attributes)

    turns: dict[tuple[str, str], Turn] = {}
    for connection in connections:
        source = connection.get("from", "")
        target = connection.get("to", "")
        if source.startswith(":") or source not in lengths:  # inside a junction
            continue
        junction = lengths.get(connection.get("via", "").rpartition("_")[0], 0.0)
        first = Turn(_STRAIGHT_ON * (connection.get("dir") == "s"), lengths[source] + junction)
        turn = turns.get((source, target), first)
        turns[source, target] = turn._replace(weight=turn.weight + 1)
    return _Network(lengths, lanes, turns)


def _number(attributes: Mapping[str, str], key: str, path: Path) -> float:
    try:
        return float(attributes.get(key, ""))
    except ValueError:
        raise InputError(f"In {path.name}, {attributes.get('id')!r} has no number for {key}. Correct it.") from None
