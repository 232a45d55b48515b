"""What a loop's reading means where it lacks a speed, or where nothing passed.

A field is [time, class, slot, x], as in `grids`, and `lanes` is [slot, x], with NaN where the number is not known.
"""

import collections

import numpy as np

from stillwave.diagrams.traffic.data.detectors.screening import Flags, set_aside, stuck
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import held

USUAL_LENGTH = 6.5  # m, of a vehicle and the loop together
_MOST_IN_A_LANE = 3000 / 3600  # veh/s
_COVERED = 0.1  # the occupancy above which a vehicle stood on a loop that counted none
_CREEPING = 2 / 3.6  # m/s
_CRAWLING = 30 / 3.6  # m/s


def add_densities(fields: dict[str, Array], lanes: Array, length: float, notes: list[str]) -> bool:
    """Density = lanes * occupancy / effective length, at places with only a flow or a speed. Whether there were any."""
    if "occupancy" not in fields:
        return False
    known = {role: ~np.isnan(field).all(axis=(0, 1, 2)) for role, field in fields.items()}
    needs_it = known.pop("occupancy") & (np.sum(list(known.values()), axis=0) == 1) & ~known.get("density", np.False_)
    if not needs_it.any():
        return False
    notes.append(
        f"Densities come from the occupancy, for an effective vehicle length of {length:g} m; "
        "pass vehicle_length (--vehicle-length) for another."
    )
    is_unknown = np.isnan(lanes) & needs_it & ~np.isnan(fields["occupancy"]).all(axis=(0, 1))
    if is_unknown.any():
        flows = fields["flow"][:, :, is_unknown] if "flow" in fields else np.zeros(1)
        if np.count_nonzero(flows > _MOST_IN_A_LANE) > 0.01 * flows.size:
            raise InputError(
                "The flows are those of several lanes, and occupancy gives a density only with their number. "
                'Add a column "lanes".'
            )
        notes.append('The occupancy is taken to be that of a single lane; add a column "lanes" if there are more.')
    implied = fields["occupancy"] * np.where(np.isnan(lanes), 1, lanes) / length
    if "flow" in fields:
        implied[(implied == 0) & (fields["flow"] > 0)] = np.nan  # rounded to nothing
    fields["density"] = np.where(needs_it, implied, fields.get("density", np.nan))
    return True


def require_movement(fields: dict[str, Array]) -> None:
    """On a quiet road, occupancies in percent stay below 1 and pass for fractions."""
    if "flow" not in fields:
        return
    moving = fields["flow"] > 0
    creeping = moving & (fields["flow"] < _CREEPING * fields["density"])
    if np.count_nonzero(creeping) > 0.9 * np.count_nonzero(moving):
        raise InputError(
            'The occupancy has no unit, and as a fraction it means that traffic hardly moves. Pass units={"occupancy": '
            '"%"} (--unit occupancy=%), or "1" for a fraction.'
        )


def explain_zeros(
    fields: dict[str, Array], lanes: Array, length: float, interval: float | None, missing: collections.Counter[str]
) -> int:
    """A count of zero is an empty road, a standstill or a stuck detector. Returns the number of standstills.

    Afterwards an empty road has the density 0. A standstill has the speed 0, and a density only if something shows it.
    """
    flow = fields.get("flow")
    if flow is None or not (flow == 0).any():
        return 0
    idle = (flow == 0).any(axis=1) & ~(flow > 0).any(axis=1)
    occupancy = _of_any_class(fields["occupancy"]) if "occupancy" in fields else np.full((1, *lanes.shape), np.nan)
    for role in ("speed", "density"):
        if role not in fields:
            fields[role] = np.full(flow.shape, np.nan)
    density = _of_any_class(fields["density"])

    is_covered = (occupancy > _COVERED) | (np.isnan(occupancy) & (density > 0))
    is_unseen = idle & np.isnan(occupancy) & np.isnan(density) & ~(fields["speed"] > _CRAWLING).any(axis=1)
    in_a_jam = _beside_a_crawl(fields, idle & (is_covered | is_unseen))
    broken = stuck(flow, idle, interval) & ~(is_covered & in_a_jam)
    standing = idle & ~broken & (is_covered | (is_unseen & in_a_jam))
    set_aside(fields, broken[:, None] & ~np.isnan(flow), "stuck zeros", missing)

    stands = standing[:, None] & (flow == 0)
    np.copyto(fields["density"], 0.0, where=(flow == 0) & ~stands & np.isnan(fields["density"]))
    np.copyto(fields["speed"], 0.0, where=stands)
    if stands.any() and flow.shape[1] == 1:
        np.copyto(fields["density"], (occupancy * lanes / length)[:, None], where=stands & np.isnan(fields["density"]))
    return int(np.count_nonzero(standing.any(axis=1)))


def _of_any_class(field: Array) -> Array:
    return field[:, 0] if field.shape[1] == 1 else np.asarray(np.fmax.reduce(field, axis=1))


def _beside_a_crawl(fields: dict[str, Array], asked: Flags) -> Flags:
    """[time, slot, x]: whether the last vehicles before, or the first after, crawled. Only where it is `asked`."""
    series = asked.any(axis=0)
    flow, speed, density = (fields[role][:, :, series] for role in ("flow", "speed", "density"))
    with np.errstate(invalid="ignore", divide="ignore"):
        speed = np.where(np.isnan(speed), flow / density, speed)
    moving = np.fmax.reduce(np.where(flow > 0, speed, np.nan), axis=1)
    is_slow = np.zeros_like(asked)
    if (moving < _CRAWLING).any():
        before = held(moving, np.nan)[1:]
        after = held(moving[::-1], np.nan)[:0:-1]
        is_slow[:, series] = np.fmin(before, after) < _CRAWLING
    return is_slow
