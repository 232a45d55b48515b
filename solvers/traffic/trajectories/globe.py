"""From longitude and latitude to metres."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.trajectories.tracks import batches

# WGS 84
_EQUATOR_RADIUS = 6_378_137.0  # m
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def flatten(longitude: Array, latitude: Array) -> None:
    """In place: degrees become m east and north, on the plane that touches the Earth at a point amid them.

    Lengths are right to 0.02 % within 100 km of that point.
    """
    middle = np.argpartition(latitude, len(latitude) // 2)[len(latitude) // 2]
    meridian = longitude[middle]
    parallel = np.radians(latitude[middle])
    origin_out, origin_up = _from_centre(parallel)
    for rows in batches(len(longitude)):
        turn = np.radians(longitude[rows] - meridian)
        out, up = _from_centre(np.radians(latitude[rows]))
        longitude[rows] = out * np.sin(turn)
        latitude[rows] = (up - origin_up) * np.cos(parallel) - (out * np.cos(turn) - origin_out) * np.sin(parallel)


def _from_centre(latitude: Array) -> tuple[Array, Array]:
    """A point's distance from the Earth's axis, and from the plane of the equator."""
    normal = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    return normal * np.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
