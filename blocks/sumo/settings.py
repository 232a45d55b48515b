"""What a SUMO simulation is started with."""

from pathlib import Path

import attrs

from stillwave.blocks.sumo import network
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False, kw_only=True)
class Settings:
    """The parameters of `SumoPlant`, with their defaults worked out. `x` are the nodes at which the state is given."""

    road: Freeway
    x: Array
    lanes: int
    inflow: float
    demand: float
    nominal: float
    speed_limit: float
    warm_up: float
    step: float
    seed: int
    trajectories: Path | None
    probe_share: float


def sumo_options(settings: Settings, folder: Path) -> dict[str, object]:
    """SUMO's options. The files that they name are written into `folder`."""
    return {
        "net-file": network.write_network(folder, settings.road, settings.lanes, settings.speed_limit),
        "route-files": network.write_demand(folder, settings.road),
        "step-length": settings.step,
        "seed": settings.seed,
        "time-to-teleport": -1,  # never
        "collision.action": "warn",  # it lists them, and leaves the vehicles alone
        "collision.mingap-factor": 0,  # to come close is no collision
        "no-warnings": "true",
        "no-step-log": "true",
        "xml-validation": "never",
    }


def recording_options(settings: Settings, folder: Path, record: Path) -> dict[str, object]:
    """The options that write the section's trajectories to `record`."""
    recorded_edges = folder / "section.txt"
    recorded_edges.write_text(f"edge:{network.SECTION}\n")
    return {
        "fcd-output": record,
        "fcd-output.filter-edges.input-file": recorded_edges,
        "fcd-output.attributes": "distance,type,speed",
        "device.fcd.begin": settings.warm_up,
    }
