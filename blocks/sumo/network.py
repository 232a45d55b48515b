"""Writes SUMO's input: a straight section from x = 0, then a merge with a signalled on-ramp.

Its edges, with the nodes between them in brackets::

    (entry) approach (inlet) section (outlet) merge (join) away (exit)
         (street) ramp (signal) slip (outlet)
"""

import shutil
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from stillwave.blocks.extras import require
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.road import Freeway, VehicleClass

SECTION = "section"
RAMP = "ramp"
SIGNAL = "signal"
MERGING_LANE = "merge_0"
SLIP = "slip"
EDGES = ("approach", SECTION, "merge", "away", RAMP, SLIP)
_ROUTES = {"main": f"approach {SECTION} merge away", "ramp": f"{RAMP} {SLIP} merge away"}

# Lengths along the road, in m.
_APPROACH_LENGTH = 100.0
_MERGE_LENGTH = 200.0
_AWAY_LENGTH = 200.0
_RAMP_LENGTH = 300.0
_SLIP_LENGTH = 100
# Distances across it, in m.
_DRAWN_LANE_WIDTH = 3.2
_SIGNAL_TO_ROADSIDE = 10
_STREET_TO_ROAD = 40

_RAMP_SPEED = 20.0
FREE_RAMP_TIME = (_RAMP_LENGTH + _SLIP_LENGTH) / _RAMP_SPEED  # s, from the street to the merge
COMFORTABLE_BRAKING = 2.0  # m/s^2
MOST_ACCELERATION = 0.8  # m/s^2
_TRUCK_AREA = 15.0  # m^2; a larger class drives like a truck
# The intelligent driver model with sluggish drivers makes stop-and-go waves; SUMO's default model makes none.
_CAR = {"length": 4.5, "accel": MOST_ACCELERATION, "tau": 1.1, "vClass": "passenger"}
_TRUCK = {"length": 12, "accel": 0.5, "tau": 1.5, "vClass": "truck", "maxSpeed": 25.0}
# The standard deviations of the wanted speeds, as shares of the limit. They are SUMO's own.
_CAR_SPREAD = 0.1
_TRUCK_SPREAD = 0.05


class _Element(NamedTuple):
    tag: str
    attributes: Mapping[str, object]


class Stream(NamedTuple):
    """The vehicles that enter by the `lanes` at the start of a route. The last two have an entry for each class."""

    route: str
    lanes: int
    shares: list[float]
    speed_spreads: list[float]


def write_network(folder: Path, road: Freeway, lanes: int, speed_limit: float) -> Path:
    nodes = _write(folder / "nodes.xml", "nodes", _nodes(road.length, lanes))
    edges = _write(folder / "edges.xml", "edges", _edges(road.length, lanes, speed_limit))
    connections = _write(folder / "connections.xml", "connections", _connections(lanes))
    network = folder / "road.net.xml"
    command = [_netconvert(), "--offset.disable-normalization", "--no-internal-links", "--xml-validation", "never"]
    command += ["--node-files", str(nodes), "--edge-files", str(edges), "--connection-files", str(connections)]
    command += ["--output-file", str(network)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise InputError(f"SUMO could not build this road: {done.stderr.strip()}")
    return network


def write_demand(folder: Path, road: Freeway) -> Path:
    """The types of vehicles, and their routes."""
    routes = [_Element("route", {"id": name, "edges": edges}) for name, edges in _ROUTES.items()]
    return _write(folder / "demand.rou.xml", "routes", [*map(_vehicle_type, road.classes), *routes])


def main_stream(road: Freeway, lanes: int) -> Stream:
    """It has the mix of the equilibrium's flows."""
    densities = road.equilibrium[::2]
    speeds = road.equilibrium[1::2]
    return Stream("main", lanes, (densities * speeds / road.flow).tolist(), _speed_spreads(road))


def ramp_stream(road: Freeway) -> Stream:
    """It has only the smallest class."""
    smallest = min(road.classes, key=lambda each: each.area)
    return Stream("ramp", 1, [float(each is smallest) for each in road.classes], _speed_spreads(road))


def type_name(vehicles: VehicleClass) -> str:
    """The class's name, with whatever SUMO forbids in one spelt as a number."""
    return "".join(letter if letter.isascii() and letter.isalnum() else f"_{ord(letter)}_" for letter in vehicles.name)


def _netconvert() -> str:
    programs = Path(require("sumo", "sumo").SUMO_HOME, "bin")
    return shutil.which("netconvert", path=programs) or "netconvert"


def _nodes(length: float, lanes: int) -> list[_Element]:
    def node(name: str, x: float, y: float = 0, kind: str = "priority") -> _Element:
        return _Element("node", {"id": name, "x": x, "y": y, "type": kind})

    signal_x = length - _SLIP_LENGTH
    signal_y = -_DRAWN_LANE_WIDTH * lanes - _SIGNAL_TO_ROADSIDE
    return [
        node("entry", -_APPROACH_LENGTH),
        node("inlet", 0),
        node("outlet", length),
        node("join", length + _MERGE_LENGTH),
        node("exit", length + _MERGE_LENGTH + _AWAY_LENGTH),
        node("street", signal_x - _RAMP_LENGTH, -_STREET_TO_ROAD),
        node(SIGNAL, signal_x, signal_y, kind="traffic_light"),
    ]


def _edges(length: float, lanes: int, speed_limit: float) -> list[_Element]:
    def edge(name: str, start: str, end: str, lanes: int, speed: float = speed_limit, **more: float) -> _Element:
        attributes = {"id": name, "from": start, "to": end, "numLanes": lanes, "speed": speed, "priority": lanes}
        return _Element("edge", attributes | more)

    return [
        edge("approach", "entry", "inlet", lanes),
        edge(SECTION, "inlet", "outlet", lanes, length=length),  # or the junctions would shorten it
        edge("merge", "outlet", "join", lanes + 1),
        edge("away", "join", "exit", lanes),
        edge(RAMP, "street", SIGNAL, lanes=1, speed=_RAMP_SPEED),
        edge(SLIP, SIGNAL, "outlet", lanes=1),
    ]


def _connections(lanes: int) -> list[_Element]:
    """Lane 0 of the merge is the ramp's, and leads nowhere."""

    def connection(start: str, start_lane: int, end: str, end_lane: int) -> _Element:
        return _Element("connection", {"from": start, "to": end, "fromLane": start_lane, "toLane": end_lane})

    from_the_ramp = connection(SLIP, 0, "merge", 0)
    into_the_merge = [connection(SECTION, lane, "merge", lane + 1) for lane in range(lanes)]
    out_of_the_merge = [connection("merge", lane + 1, "away", lane) for lane in range(lanes)]
    return [from_the_ramp, *into_the_merge, *out_of_the_merge]


def _vehicle_type(vehicles: VehicleClass) -> _Element:
    driver = _TRUCK if vehicles.area > _TRUCK_AREA else _CAR
    model = {"carFollowModel": "IDM", "decel": COMFORTABLE_BRAKING}
    return _Element("vType", {"id": type_name(vehicles), **model, **driver})


def _speed_spreads(road: Freeway) -> list[float]:
    return [_TRUCK_SPREAD if each.area > _TRUCK_AREA else _CAR_SPREAD for each in road.classes]


def _write(path: Path, root: str, elements: Iterable[_Element]) -> Path:
    tree = ElementTree.Element(root)
    for tag, attributes in elements:
        ElementTree.SubElement(tree, tag, {key: str(value) for key, value in attributes.items()})
    ElementTree.ElementTree(tree).write(path, "utf-8")
    return path
