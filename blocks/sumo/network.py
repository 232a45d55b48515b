"""Writes SUMO's input: a straight section from x = 0, then a merge with a signalled on-ramp."""

import shutil
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

from stillwave.blocks.extras import require
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.road import Freeway, VehicleClass

SECTION, RAMP, SIGNAL = "section", "ramp", "signal"
_APPROACH, _MERGE, _EXIT, _RAMP = 100.0, 200.0, 200.0, 300.0
_RAMP_SPEED = 20.0
_TRUCK_AREA = 15.0  # m^2; a larger class drives like a truck
# The intelligent driver model with sluggish drivers makes stop-and-go waves; SUMO's default model makes none.
_CAR = {"length": 4.5, "accel": 0.8, "decel": 2, "tau": 1.1, "vClass": "passenger"}
_TRUCK = {"length": 12, "accel": 0.5, "decel": 2, "tau": 1.5, "vClass": "truck"}
_TRUCK_SPEED = 25.0


def write_network(folder: Path, road: Freeway, lanes: int, speed_limit: float) -> Path:
    length = road.length
    places: dict[str, tuple[float, float]] = {
        "entry": (-_APPROACH, 0),
        "inlet": (0, 0),
        "outlet": (length, 0),
        "join": (length + _MERGE, 0),
        "exit": (length + _MERGE + _EXIT, 0),
    }
    places |= {"street": (length - 100 - _RAMP, -40), SIGNAL: (length - 100, -3.2 * lanes - 10)}
    nodes = [
        ("node", {"id": name, "x": x, "y": y, "type": "traffic_light" if name == SIGNAL else "priority"})
        for name, (x, y) in places.items()
    ]
    edges = [
        ("edge", {"id": name, "from": start, "to": end, "numLanes": count, "speed": speed, "priority": count})
        for name, start, end, count, speed in (
            ("approach", "entry", "inlet", lanes, speed_limit),
            (SECTION, "inlet", "outlet", lanes, speed_limit),
            ("merge", "outlet", "join", lanes + 1, speed_limit),
            ("away", "join", "exit", lanes, speed_limit),
            (RAMP, "street", SIGNAL, 1, _RAMP_SPEED),
            ("slip", SIGNAL, "outlet", 1, speed_limit),
        )
    ]
    edges[1][1]["length"] = length
    links = [
        ("slip", "merge", 0, 0),
        *((SECTION, "merge", lane, lane + 1) for lane in range(lanes)),
        *(("merge", "away", lane + 1, lane) for lane in range(lanes)),
    ]
    connections = [("connection", dict(zip(("from", "to", "fromLane", "toLane"), link, strict=True))) for link in links]

    program = shutil.which("netconvert", path=Path(require("sumo", "sumo").SUMO_HOME, "bin")) or "netconvert"
    network, command = (
        folder / "road.net.xml",
        [program, "--offset.disable-normalization", "--no-internal-links", "--xml-validation", "never"],
    )
    for kind, elements in (("node", nodes), ("edge", edges), ("connection", connections)):
        command += [f"--{kind}-files", str(_write(folder / f"{kind}s.xml", f"{kind}s", elements))]
    done = subprocess.run([*command, "--output-file", str(network)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise InputError(f"SUMO could not build this road: {done.stderr.strip()}")
    return network


def write_demand(folder: Path, road: Freeway, inflow: float, ramp_demand: float) -> Path:
    """Random arrivals. The main line has the equilibrium's mix of classes, and the ramp only the smallest class."""
    elements: list[tuple[str, Mapping[str, object]]] = [("vType", _vehicle_type(each)) for each in road.classes]
    shares = road.equilibrium[::2] * road.equilibrium[1::2] / road.flow
    streams = [
        (each, inflow * share, f"approach {SECTION} merge away")
        for each, share in zip(road.classes, shares, strict=True)
    ]
    streams.append((min(road.classes, key=lambda each: each.area), ramp_demand, f"{RAMP} slip merge away"))
    for number, (vehicles, flow, edges) in enumerate(streams):
        if flow > 0:
            elements.append(("route", {"id": f"route{number}", "edges": edges}))
            arrivals = {"begin": 0, "end": 1e9, "period": f"exp({flow})", "departLane": "free", "departSpeed": "avg"}
            elements.append(
                ("flow", {"id": f"flow{number}", "type": type_name(vehicles), "route": f"route{number}", **arrivals})
            )
    return _write(folder / "demand.rou.xml", "routes", elements)


def type_name(vehicles: VehicleClass) -> str:
    """The class's name, with whatever SUMO forbids in one spelt as a number."""
    return "".join(letter if letter.isascii() and letter.isalnum() else f"_{ord(letter)}_" for letter in vehicles.name)


def _vehicle_type(vehicles: VehicleClass) -> dict[str, object]:
    driver = {**_TRUCK, "maxSpeed": _TRUCK_SPEED} if vehicles.area > _TRUCK_AREA else _CAR
    return {"id": type_name(vehicles), "carFollowModel": "IDM", **driver}


def _write(path: Path, root: str, elements: Iterable[tuple[str, Mapping[str, object]]]) -> Path:
    tree = ElementTree.Element(root)
    for tag, attributes in elements:
        ElementTree.SubElement(tree, tag, {key: str(value) for key, value in attributes.items()})
    ElementTree.ElementTree(tree).write(path, "utf-8")
    return path
