"""The line of a road in the plane, found from the paths of its vehicles.

The path that most others keep close to is the guide. Others lengthen it at both ends. Then each stretch of it is
replaced by the mean of all paths along that stretch, which takes out the guide's changes of lane and its noise.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.trajectories.tracks import Mask, batches

HALF_WIDTH = 30.0  # m; what is further from the line is off the road

_STRIDE = 15.0  # m between the points that are kept of a path, so that noise does not lengthen it
_FINEST = 5.0  # m between a line's vertices
_MOST_POINTS = 2000  # of a path
_LONGEST_PATHS = 30
_SPREAD_PATHS = 170
_PARALLEL = 0.7  # the cosine between two headings
_DRIFT_SCALE = 150.0  # m
_STRAIGHT_WITHIN = 10.0  # m
_STRAIGHT_SHARE = 0.02  # of the length


class Projection(NamedTuple):
    """In m: along a line, and to its left."""

    along: Array
    aside: Array


class StraightLine(NamedTuple):
    """Through `point`. `along` is the coordinate in the direction `axis`, so on a road along x it is x."""

    point: Array
    axis: Array

    def project(self, x: Array, y: Array) -> Projection:
        east, north = self.axis
        return Projection(east * x + north * y, east * (y - self.point[1]) - north * (x - self.point[0]))

    def reversed(self) -> "StraightLine":
        return StraightLine(self.point, -self.axis)


class BentLine:
    """Through `vertices`, shaped [n, 2], and straight on beyond its ends. `along` counts from the first."""

    def __init__(self, vertices: Array) -> None:
        self.vertices = vertices
        self.stations = _stations(vertices)
        self.tangents = _unit(np.gradient(vertices, axis=0))
        self._tree = _tree(vertices)

    @property
    def axis(self) -> Array:
        """From its start to its end."""
        return _unit(self.vertices[-1] - self.vertices[0])

    def project(self, x: Array, y: Array) -> Projection:
        projection = Projection(np.empty_like(x), np.empty_like(x))
        for rows in batches(len(x)):
            points = np.column_stack([x[rows], y[rows]])
            _, nearest = self._tree.query(points)
            offset = points - self.vertices[nearest]
            tangent = self.tangents[nearest]
            projection.along[rows] = self.stations[nearest] + np.vecdot(tangent, offset)
            projection.aside[rows] = _cross(tangent, offset)
        return projection

    def reversed(self) -> "BentLine":
        return BentLine(self.vertices[::-1])


def centre_line(x: Array, y: Array, usable: Mask) -> StraightLine | BentLine:
    """Of sorted samples and their usable steps. From its start to its end, the coordinate that changes more rises."""
    paths = _paths(x, y, usable)
    if not paths:  # nothing moves
        return StraightLine(np.array([x[0], y[0]]), np.array([1.0, 0.0]))
    spacing = max(_FINEST, _stations(paths[0])[-1] / _MOST_POINTS)
    paths = [_without_return(_resampled(path, spacing)) for path in paths]
    crowd = _tree(np.concatenate(paths))

    guide = max(paths[:_LONGEST_PATHS], key=lambda path: _support(path, crowd))
    guide = _lengthened(guide, paths, crowd)
    guide = _lengthened(guide[::-1], paths, crowd)[::-1]
    mean = _mean_path(BentLine(_resampled(guide, spacing)), paths)

    line = _as_straight(mean, paths) or BentLine(mean)
    return line if line.axis[np.abs(line.axis).argmax()] > 0 else line.reversed()


def _paths(x: Array, y: Array, usable: Mask) -> list[Array]:
    """Unbroken stretches of trajectories, each shaped [n, 2]: the longest first, and then some of all the others."""
    first = np.flatnonzero(np.append(True, ~usable))
    end = np.append(first[1:], len(x))
    extents = [np.maximum.reduceat(values, first) - np.minimum.reduceat(values, first) for values in (x, y)]
    reach = np.hypot(*extents).round(3)
    ranked = np.argsort(-reach, kind="stable")
    ranked = ranked[reach[ranked] > 0]
    ranked = ranked[reach[ranked] >= min(_STRIDE, reach.max())]
    others = np.sort(ranked[_LONGEST_PATHS:])
    picked = [*ranked[:_LONGEST_PATHS], *others[:: len(others) // _SPREAD_PATHS + 1]]
    paths = [_thinned(np.column_stack([x[first[k] : end[k]], y[first[k] : end[k]]])) for k in picked]
    return [path for path in paths if _stations(path)[-1] > 0]


def _thinned(path: Array) -> Array:
    points = path[:: len(path) // _MOST_POINTS + 1].tolist()
    kept = [points[0]]
    for point in points:
        if math.dist(point, kept[-1]) >= _STRIDE:
            kept.append(point)
    if len(kept) > 1 and math.dist(path[-1], kept[-1]) < _STRIDE / 2:
        kept.pop()
    return np.array([*kept, path[-1]])


def _resampled(path: Array, spacing: float) -> Array:
    stations = _stations(path)
    even = np.linspace(0, stations[-1], math.ceil(stations[-1] / spacing) + 1)
    return _at(even, stations, path)


def _without_return(path: Array) -> Array:
    """Up to where it turns back, or has gone once round a ring."""
    stations = _stations(path)
    early, late = _tree(path).query_pairs(HALF_WIDTH, output_type="ndarray").T
    apart = np.linalg.norm(path[late] - path[early], axis=1)
    returns = stations[late] - stations[early] > 3 * np.maximum(apart, _STRIDE)
    if not returns.any():
        return path
    pair = np.flatnonzero(returns)[late[returns].argmin()]
    headings = np.gradient(path, axis=0)
    if headings[early[pair]] @ headings[late[pair]] < 0:
        before_turn = (early[pair] + late[pair]) // 2 - 1
        return path[: max(before_turn, 2)]
    lap = late[pair] + np.argmax(np.diff(np.linalg.norm(path[late[pair] :] - path[0], axis=1), append=np.inf) > 0)
    return path[:lap]


def _support(path: Array, crowd: Any) -> int:
    """How many points of all paths lie near this one."""
    distances, _ = _tree(path).query(crowd.data, distance_upper_bound=HALF_WIDTH)
    return int(np.isfinite(distances).sum())


def _lengthened(guide: Array, paths: Sequence[Array], crowd: Any) -> Array:
    """At its end, by one path after another that passes there and goes on."""
    for _ in paths:
        tails = [tail for path in paths if len(tail := _beyond(guide, path)) > 1]
        if not tails:
            break
        tails = sorted(tails, key=len)[-_LONGEST_PATHS:]
        tail = max(tails, key=lambda tail: _support(tail, crowd))
        longer = _without_return(np.concatenate([guide, tail]))
        if len(longer) <= len(guide):
            break
        guide = longer
    return guide


def _beyond(guide: Array, path: Array) -> Array:
    """The points of a path past the guide's end, moved over into the guide's lane."""
    distances = np.linalg.norm(path - guide[-1], axis=1)
    nearest = int(distances.argmin())
    heading = _unit(guide[-1] - guide[max(len(guide) - 4, 0)])
    agreement = heading @ _unit(path[min(nearest + 2, len(path) - 1)] - path[max(nearest - 2, 0)])
    if distances[nearest] > HALF_WIDTH or abs(agreement) < _PARALLEL:
        return path[:0]
    onward = path[nearest:] if agreement > 0 else path[nearest::-1]
    return np.asarray(onward[1:] + guide[-1] - onward[0])


def _mean_path(guide: BentLine, paths: Sequence[Array]) -> Array:
    """Moves are averaged, not places, so the line does not jump where a path starts or ends."""
    from scipy.ndimage import gaussian_filter1d

    sums = np.diff(guide.vertices, axis=0) * 1e-6  # the guide's own moves, where no path has any
    counts = np.full(len(sums), 1e-6)
    for path in paths:
        along, aside = guide.project(*path.T)
        near = np.abs(aside) < HALF_WIDTH
        if np.count_nonzero(near) < 2:
            continue
        order = np.argsort(along[near])
        along = along[near][order]
        moves = np.diff(_at(guide.stations, along, path[near][order]), axis=0)
        covered = (guide.stations[:-1] >= along[0]) & (guide.stations[1:] <= along[-1])
        covered &= _cosines(moves, np.diff(guide.vertices, axis=0)) > _PARALLEL
        sums[covered] += moves[covered]
        counts[covered] += 1
    mean = np.cumsum([guide.vertices[0], *(sums / counts[:, None])], axis=0)
    # Vehicles from ramps pull the sum sideways, little by little.
    drift = gaussian_filter1d(mean - guide.vertices, _DRIFT_SCALE / max(guide.stations[1], _FINEST), axis=0)
    return np.asarray(mean - drift)


def _as_straight(line: Array, paths: Sequence[Array]) -> StraightLine | None:
    """If it is. Its axis has the median heading, which changes of lane do not move."""
    chord = _unit(line[-1] - line[0])
    bulge = np.abs(_cross(chord, line - line[0])).max()
    if bulge > min(_STRAIGHT_WITHIN, max(_STRAIGHT_SHARE * _stations(line)[-1], 1.0)):
        return None
    moves = np.concatenate([np.diff(path, axis=0) for path in paths])
    moves = moves[np.abs(_cosines(moves, chord)) > _PARALLEL]
    slope = np.median(_cross(chord, moves) / (moves @ chord)) if len(moves) else 0.0
    left = np.array([-chord[1], chord[0]])
    return StraightLine(line.mean(axis=0), _unit(chord + slope * left))


def _stations(path: Array) -> Array:
    """The length up to each point."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))


def _at(wanted: Array, stations: Array, path: Array) -> Array:
    return np.column_stack([np.interp(wanted, stations, coordinate) for coordinate in path.T])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300))


def _cosines(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(_unit(first), _unit(second)))


def _cross(first: Array, second: Array) -> Array:
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def _tree(points: Array) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)
