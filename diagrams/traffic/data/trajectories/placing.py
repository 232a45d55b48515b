"""Turns the positions that a file gives into distances along one road, in one direction."""

import collections
import itertools
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.traffic.data.choices import chosen
from stillwave.diagrams.traffic.data.options import Options
from stillwave.diagrams.traffic.data.trajectories.coordinates import Coordinates
from stillwave.diagrams.traffic.data.trajectories.motion import (
    compare_speeds,
    look_like_degrees,
    require_one_clock,
    require_one_start,
)
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.trajectories import globe
from stillwave.solvers.traffic.trajectories.centre_line import HALF_WIDTH, BentLine, centre_line
from stillwave.solvers.traffic.trajectories.legs import Legs, legs_of
from stillwave.solvers.traffic.trajectories.links import driven_routes
from stillwave.solvers.traffic.trajectories.routes import Route
from stillwave.solvers.traffic.trajectories.tracks import (
    FASTEST,
    Mask,
    Samples,
    drivable,
    first_rows,
    no_trajectory,
    rows_of,
    sort,
    steps_of,
)

_LEAST_ROUTE = 0.02  # of the distance driven on the busiest
_MOST_OFF_ROAD = 1 / 3  # of the rows
_MOST_RESTARTING = 0.25  # of the vehicles
_MOST_JUMPING = 0.4  # of the steps
_LEAST_CROSSING = 20.0  # m
_VERGE = 8.0  # m beside the outermost moving vehicle
_OFF_ROAD = "rows on ramps or other roads"


@attrs.define
class Placing:
    """`links` has the name that goes with each number. `notes` and `missing` say what was done."""

    coordinates: Coordinates
    links: Sequence[str]
    options: Options
    notes: list[str] = attrs.Factory(list)
    missing: collections.Counter[str] = attrs.Factory(collections.Counter)
    _direction_is_chosen: bool = False

    def along_road(self, samples: Samples) -> Samples:
        """With no `y` and no links. The samples that are passed in are changed."""
        sort(samples)
        in_degrees = self.coordinates.kind == "degrees" or look_like_degrees(samples)
        if samples.y is not None and in_degrees:
            samples = self._in_metres(samples, samples.y)
        if self.coordinates.kind == "odometer":
            require_one_start(samples)
            self.notes.append("Positions are odometer readings, so all vehicles are taken to start at one place.")
        if samples.link is not None and np.ptp(samples.link) > 0:
            samples = self._on_route(samples, samples.link)
        if samples.y is not None:
            samples = self._on_centre_line(samples, samples.y, in_degrees)
        if self.options.check:
            require_one_clock(samples)
        if self.coordinates.speed:
            self.notes += compare_speeds(samples, self.coordinates.speed, self.options.check)
        return samples._replace(speed=None, link=None)

    def is_backward(self, legs: Legs) -> bool:
        """Whether the traffic to read runs toward lower positions."""
        if legs.restarting > _MOST_RESTARTING and self.options.check:
            raise InputError(
                f"For {legs.restarting:.0%} of the vehicles the position jumps back and goes on, as if it started "
                'again on each link. Add a column "link" (in SUMO, the attribute lane), or x and y. If other vehicles '
                "take over their names, pass check=False (--no-check)."
            )
        if legs.jumping > _MOST_JUMPING and self.options.check:
            raise InputError(
                f"In {legs.jumping:.0%} of their steps the vehicles exceed {FASTEST:g} m/s. Check the units of time "
                "and position, and that each vehicle has a name of its own. To skip those steps, pass check=False."
            )
        return legs.mostly_backward if self._direction_is_chosen else self._choose(legs, self.coordinates.directions)

    def _choose(self, legs: Legs, names: tuple[str, str]) -> bool:
        self._direction_is_chosen = True
        is_asked = self.coordinates.choice in self.options.select
        if not (legs.two_way or is_asked):
            return legs.mostly_backward
        offered = sorted(names) if legs.two_way else [names[legs.mostly_backward]]
        choice = chosen(self.coordinates.choice, offered, self.options.select)
        self.notes.append(f"Only the direction {choice!r} was read.")
        return choice == names[1]

    def _in_metres(self, samples: Samples, latitude: Array) -> Samples:
        on_earth = (np.abs(samples.x) <= 360) & (np.abs(latitude) <= 90)
        if on_earth.mean() < 1 - _MOST_OFF_ROAD:
            raise InputError("The longitudes and latitudes are no degrees. Are they swapped, or in another unit?")
        fixed = on_earth & ((samples.x != 0) | (latitude != 0) | (np.median(np.abs(latitude)) < 1))
        samples = self._only(samples, fixed, "rows without a position on Earth")  # receivers write 0, 0 for none
        assert samples.y is not None
        globe.flatten(samples.x, samples.y)
        self.notes.append("Positions are degrees of longitude and latitude (WGS 84).")
        return samples

    def _on_route(self, samples: Samples, link: NDArray[np.integer]) -> Samples:
        """Without the ramps. Positions along links become positions along the road."""
        routes = driven_routes(samples, link, self.links, steps_of(samples))
        routes = [route for route in routes if route.weight >= _LEAST_ROUTE * max(each.weight for each in routes)]
        is_along_links = samples.y is None and self.coordinates.kind == "position"
        if is_along_links and self._overlap(routes, samples.x, link):
            by_name = {route.name: route for route in routes}
            routes = [by_name[self._chosen_route(sorted(by_name))]]

        starts = {name: start for route in routes for name, start in route.starts.items()}
        on_route = np.array([name in starts for name in self.links])[link]
        if is_along_links and any(starts.values()):
            if np.isnan(list(starts.values())).any():
                raise InputError("Vehicles are seen too seldom to tell how the links join. Record more often, or x, y.")
            samples.x[:] += np.array([starts.get(name, 0.0) for name in self.links])[link]
            self.notes.append(f"Positions start again on each link, and were joined: {_listed(list(starts))}.")
        if not on_route.all():
            left_out = [self.links[number] for number in np.unique(link[~on_route])]
            self.notes.append(f"These links lie off the busiest route, and were left out: {_listed(left_out)}.")
        return self._only(samples, on_route, _OFF_ROAD)

    def _overlap(self, routes: Sequence[Route], x: Array, link: NDArray[np.integer]) -> bool:
        """Whether two routes have the same positions, and so cannot be stretches of one road."""
        spans = []
        for route in routes:
            own = x[np.array([name in route.starts for name in self.links])[link]]
            spans.append((own.min(), own.max()))
        return any(later[0] < earlier[1] for earlier, later in itertools.pairwise(sorted(spans)))

    def _chosen_route(self, names: Sequence[str]) -> str:
        self._direction_is_chosen = True
        try:
            return chosen(self.coordinates.choice, names, self.options.select)
        except InputError as error:
            raise InputError(f"No vehicle joins some of the links; each road goes by its first. {error}") from None

    def _on_centre_line(self, samples: Samples, y: Array, in_degrees: bool) -> Samples:
        steps = steps_of(samples)
        usable = drivable(samples, steps.timely)
        if not usable.any():
            raise no_trajectory()
        line = centre_line(samples.x, y, usable)
        along, aside = line.project(samples.x, y)

        legs = legs_of(samples._replace(x=along), steps)
        names = _compass_names(line.axis) if in_degrees else self.coordinates.directions
        backward = self._choose(legs, names)
        kept = np.ones(len(y), dtype=bool)
        if legs.two_way:  # the line may follow the other carriageway
            one_way, left_out = legs.one_way(backward)
            self.missing.update(left_out)
            kept = rows_of(one_way)
            line = centre_line(samples.x, y, usable & one_way)
            along, aside = line.project(samples.x, y)

        on_road = (np.abs(aside) <= HALF_WIDTH) & ~_not_driving_on_it(samples, along, aside)
        self._require_one_road(float(np.mean(~on_road[kept])))
        self.missing[_OFF_ROAD] += int(np.count_nonzero(kept & ~on_road))
        kept &= on_road
        if isinstance(line, BentLine) or in_degrees:  # these have no origin of their own
            along = along[kept].max() - along if backward else along - along[kept].min()
        shape = "bends" if isinstance(line, BentLine) else "is straight"
        self.notes.append(f"Positions are measured along the line that the vehicles follow, which {shape}.")
        return samples._replace(x=along, y=None).only(kept)

    def _require_one_road(self, off_road: float) -> None:
        if "traffic" in self.options.select and chosen("traffic", ["busiest"], self.options.select):
            return
        if off_road > _MOST_OFF_ROAD:
            raise InputError(
                f"The vehicles are not on one road: {off_road:.0%} of the rows lie over {HALF_WIDTH:g} m from the "
                "busiest, or cross it. Keep one road's rows, or read that road alone with "
                'select={"traffic": "busiest"} (--select traffic=busiest).'
            )

    def _only(self, samples: Samples, rows: Mask, reason: str) -> Samples:
        self.missing[reason] += int(np.count_nonzero(~rows))
        return samples if rows.all() else samples.only(rows)


def _not_driving_on_it(samples: Samples, along: Array, aside: Array) -> Mask:
    """The rows of vehicles that move more across the road than along it, as on a bridge, or are parked beside it."""
    near = np.abs(aside) <= HALF_WIDTH
    first = first_rows(samples)

    def extent(values: Array) -> Array:
        values = np.where(near, values, np.nan)
        return np.asarray(np.fmax.reduceat(values, first) - np.fmin.reduceat(values, first))

    crosses = extent(aside) > np.maximum(extent(along), _LEAST_CROSSING)
    rows = np.diff(first, append=len(along))
    moving = near & np.repeat((extent(along) > _LEAST_CROSSING) & ~crosses, rows)
    if not moving.any():
        return np.repeat(crosses, rows)
    is_beside = (aside < aside[moving].min() - _VERGE) | (aside > aside[moving].max() + _VERGE)
    return np.asarray(np.repeat(crosses, rows) | is_beside)


def _compass_names(axis: Array) -> tuple[str, str]:
    east, north = np.abs(axis)
    return ("E", "W") if east >= north else ("N", "S")


def _listed(names: Sequence[str]) -> str:
    """Without SUMO's junctions."""
    named = [name for name in names if not name.startswith(":")] or names
    return ", ".join(named[:8]) + (", ..." if len(named) > 8 else "")
