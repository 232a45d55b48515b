"""A known road, written in many layouts, reads back the same."""

import datetime
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError

TIMES = 6
BEAT = 300
POSITIONS = np.array([0.0, 400.0, 1100.0])
MILE = 1609.344

# Each quantity's spellings, with the unit's size in SI. The lane's name takes the place of the braces.
FLOWS = {
    "flow{} (veh/h)": 1 / 3600,
    "Flow{} (Veh/5 Minutes)": 1 / 300,
    "count{}": 1 / BEAT,
    "Volume{} [vph]": 1 / 3600,
    "flow{}_veh_per_min": 1 / 60,
}
SPEEDS = {"speed{} (km/h)": 1 / 3.6, "Avg Speed{} [mph]": MILE / 3600, "v{}_mps": 1.0, "speed{}_kph": 1 / 3.6}
PLACES = {"position (m)": 1.0, "x_km": 1000.0, "Milepost": MILE}
STAMPS = ["%H:%M", "%H%M", "%I:%M:%S %p", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %H:%M", "%Y%m%d%H%M"]
LANE_NAMES = ["Lane {lane} {title}", "lane{lane}_{title}", "L{lane}.{title}", "_l{lane}", " lane {lane}", "_{lane}"]


class Road(NamedTuple):
    """Each lane's flow in veh/s and speed in m/s, [time, x, lane]. NaN where a place has fewer lanes."""

    flow: np.ndarray
    speed: np.ndarray

    def as_one_lane(self):
        flow = np.nansum(self.flow, axis=2, keepdims=True)
        return Road(flow, flow / np.nansum(self.flow / self.speed, axis=2, keepdims=True))


class Style(NamedTuple):
    lanes: str
    lane_name: str
    with_total: bool
    flow: str
    speed: str
    place: str
    stamp: str
    hour: int
    way: str
    files: str
    shuffled: bool


STYLES = st.builds(
    Style,
    lanes=st.sampled_from(["none", "rows", "columns"]),
    lane_name=st.sampled_from(LANE_NAMES),
    with_total=st.booleans(),
    flow=st.sampled_from(list(FLOWS)),
    speed=st.sampled_from(list(SPEEDS)),
    place=st.sampled_from(list(PLACES)),
    stamp=st.sampled_from(STAMPS),
    hour=st.sampled_from([7, 11, 23]),
    way=st.sampled_from(["rising", "said by the user", "said by the file", "north of two", "south of two"]),
    files=st.sampled_from(["one", "by time", "by quantity"]),
    shuffled=st.booleans(),
)


def made_up(random):
    shape = (TIMES, len(POSITIONS), 3)
    flow = random.integers(40, 130, shape) / BEAT
    flow[:, -1, -1] = np.nan  # a lane ends
    return Road(flow, np.where(np.isnan(flow), np.nan, random.uniform(23, 33, shape)))


def reading(style, road, index, lane=None):
    cells = {}
    for spelling, units, value in ((style.flow, FLOWS, road.flow), (style.speed, SPEEDS, road.speed)):
        if lane is None:
            title = spelling.format("")
        elif "title" in style.lane_name:
            title = style.lane_name.format(lane=lane, title=spelling.format(""))
        else:
            title = spelling.format(style.lane_name.format(lane=lane))
        cells[title] = "" if np.isnan(value[index]) else value[index] / units[spelling]
    return cells


def rows_of(style, road, *, falling, direction):
    start = datetime.datetime(2024, 3, 31, style.hour, 45)
    for time, place in np.ndindex(TIMES, len(POSITIONS)):
        x = 5000 - POSITIONS[place] if falling else 3000 + POSITIONS[place]
        stamp = (start + datetime.timedelta(seconds=BEAT * time)).strftime(style.stamp)
        row = {"time": stamp, style.place: x / PLACES[style.place], **({"Direction": direction} if direction else {})}
        total = reading(style, road.as_one_lane(), (time, place, 0))
        if style.lanes == "none":
            yield time, row | total
        elif style.lanes == "columns":
            for lane in range(3):
                row |= reading(style, road, (time, place, lane), lane + 1)
            yield time, row | total if style.with_total else row
        else:
            for lane in np.flatnonzero(~np.isnan(road.flow[time, place])):
                yield time, row | {"Lane": lane + 1} | reading(style, road, (time, place, lane))
            if style.with_total:
                yield time, row | {"Lane": "Total"} | total


def written(folder, style, road, random):
    falling = style.way not in ("rising", "north of two")
    direction = {"said by the file": "decreasing", "north of two": "NB", "south of two": "Southbound"}.get(style.way)
    rows = list(rows_of(style, road, falling=falling, direction=direction))
    if "of two" in style.way:
        rows += rows_of(style, made_up(random), falling=not falling, direction="NB" if falling else "SB")
    if style.shuffled:
        rows = [rows[index] for index in random.permutation(len(rows))]

    titles = list(rows[0][1])
    measured = [title for title in titles if title not in ("time", style.place, "Direction", "Lane")]
    everything = range(TIMES)
    files = {
        "one": [(everything, [])],
        "by time": [(range(2, TIMES), []), (range(3), [])],
        "by quantity": [(everything, measured[::2]), (everything, measured[1::2])],
    }[style.files]
    paths = [folder / f"part{number}.csv" for number in range(len(files))]
    for path, (times, left_out) in zip(paths, files, strict=True):
        header = [title for title in titles if title not in left_out]
        lines = [header, *([str(row[title]) for title in header] for time, row in rows if time in times)]
        path.write_text("".join(",".join(line) + "\n" for line in lines))
    return paths


@settings(max_examples=60)
@given(STYLES, st.integers(0, 10**6))
def test_a_road_reads_back_the_same_from_any_layout(tmp_path_factory, style, seed):
    random = np.random.default_rng(seed)
    road = made_up(random)
    files = written(tmp_path_factory.mktemp("road"), style, road, random)
    options = {"reverse": True} if style.way == "said by the user" else {}
    if style.stamp == "%H%M" and style.files == "by time":  # a file within one hour could hold seconds
        options["units"] = {"time": "hhmm"}
    if "of two" in style.way:
        with pytest.raises(InputError, match="more than one direction: N, S"):
            read_traffic(files, **options)
        options["select"] = {"direction": style.way.split()[0]}

    data = read_traffic(files, **options)

    assert data.time.tolist() == [BEAT * time for time in range(TIMES)]
    assert data.x == pytest.approx(POSITIONS, abs=0.002)
    assert data.flow[:, 0] == pytest.approx(np.nansum(road.flow, axis=2))
    assert data.density[:, 0] == pytest.approx(np.nansum(road.flow / road.speed, axis=2))
    assert data.lanes is None if style.lanes == "none" else data.lanes.tolist() == [3, 3, 2]
    assert set(data.missing) <= {"repeated rows"}
    assert not any("not understood" in note for note in data.notes)
