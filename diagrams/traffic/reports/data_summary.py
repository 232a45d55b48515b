"""What was understood of traffic data, in words and tables for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from stillwave.diagrams.traffic.reports.tables import aligned, number
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening.drift import drift
from stillwave.solvers.traffic.screening.findings import DOUBTFUL, KM_H, PER_HOUR, PER_KM, Finding
from stillwave.solvers.traffic.totals import Totals, percentile, totals

_WIDTH = 110  # letters
_MOST_PLACES = 30  # that are listed
_MOST_CLASSES = 12
_LONGEST_NAME = 40
_GAP = 3  # usual intervals
_TIME_UNITS = (("days", 86_400.0), ("h", 3600.0), ("min", 60.0))


def described(data: TrafficData, found: Sequence[Finding] | None) -> str:
    """`found` is None if the data was not checked."""
    whole = totals(data)
    sections = [
        _section("How it was read", [note for note in data.notes if not note.startswith(DOUBTFUL)]),
        _section("What it holds", _extent(data, whole)),
        _typical_values(data, whole),
        _places(data, whole),
        _section("Set aside", [f"{reason}: {count:,}" for reason, count in data.missing.items()] or ["nothing"]),
        _section("Check against physics", _verdict(found)),
    ]
    return "\n\n".join(section for section in sections if section)


def time_unit(seconds: float) -> tuple[str, float]:
    """The largest unit of which this span holds a few, and its size in s."""
    return next(((name, size) for name, size in _TIME_UNITS if seconds >= 2 * size), ("s", 1.0))


def printable(text: str) -> str:
    """A file's text cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def short_name(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def _section(title: str, items: Iterable[str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False)
    lines = [wrapper.fill(printable(item)) for item in items]
    return "\n".join([title, *lines]) if lines else ""


def _extent(data: TrafficData, whole: Totals) -> list[str]:
    lines = [
        f"time: {_times(data)}",
        f"road: {_road(data.x)}",
        f"lanes: {_lanes(data.lanes)}",
        f"classes: {', '.join(map(short_name, data.classes))}",
    ]
    if data.class_flows:
        lines.append(f"counted apart, with one speed for all: {', '.join(map(short_name, data.class_flows))}")
    waves = drift(whole.speed, data.time, data.x)
    if waves:
        way = "upstream" if waves.speed < 0 else "downstream"
        lines.append(f"waves in congestion: {way}, at roughly {KM_H * abs(waves.speed):.0f} km/h")
    return lines


def _times(data: TrafficData) -> str:
    if len(data.time) == 1:
        return "one reading"
    span = data.time[-1] - data.time[0]
    text = f"{len(data.time):,} times over {_duration(span)}, {_duration(data.interval)} apart"
    steps = np.diff(data.time[~np.isnan(data.values).all(axis=(1, 2))])
    gaps = steps[steps > _GAP * data.interval]
    if gaps.size == 1:
        return f"{text}; a gap of {_duration(gaps[0])}"
    return f"{text}; {gaps.size:,} gaps of up to {_duration(gaps.max())}" if gaps.size else text


def _road(x: Array) -> str:
    if len(x) == 1:
        return "one place"
    steps = np.diff(x)
    apart = dict.fromkeys([_distance(steps.min()), _distance(steps.max())])
    return f"{len(x):,} places over {_distance(x[-1] - x[0])}, {' to '.join(apart)} apart"


def _lanes(lanes: Array | None) -> str:
    if lanes is None:
        return "not known"
    return " to ".join(dict.fromkeys([f"{lanes.min():g}", f"{lanes.max():g}"]))


def _duration(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{number(seconds / size)} {name}"


def _distance(metres: float) -> str:
    return f"{number(metres / 1000)} km" if metres >= 2000 else f"{number(metres)} m"


def _typical_values(data: TrafficData, whole: Totals) -> str:
    rows = [["Over all lanes", "least", "5 %", "median", "95 %", "greatest", "known"], *_rows_of("", whole)]
    if data.lanes is not None:
        rows.append(_spread("density a lane (veh/km)", whole.density / data.lanes, PER_KM))
        rows.append(_spread("flow a lane (veh/h)", whole.flow / data.lanes, PER_HOUR))
    if len(data.classes) > 1:
        flow = data.flow
        for index, name in enumerate(data.classes[:_MOST_CLASSES]):
            own = Totals(data.density[:, index], data.speed[:, index], flow[:, index])
            rows += _rows_of(f"{short_name(name)}: ", own)
    for name, flow in list(data.class_flows.items())[:_MOST_CLASSES]:
        rows.append(_spread(f"{short_name(name)}: flow (veh/h)", flow, PER_HOUR))
    return aligned(rows)


def _rows_of(prefix: str, fields: Totals) -> list[list[str]]:
    return [
        _spread(f"{prefix}speed (km/h)", fields.speed, KM_H),
        _spread(f"{prefix}density (veh/km)", fields.density, PER_KM),
        _spread(f"{prefix}flow (veh/h)", fields.flow, PER_HOUR),
    ]


def _spread(title: str, field: Array, factor: float) -> list[str]:
    middle = [percentile(field, percent) for percent in (5, 50, 95)]
    values = [np.fmin.reduce(field, axis=None), *middle, np.fmax.reduce(field, axis=None)]
    return [f"  {title}", *(_figure(factor * value) for value in values), _known(field)]


def _places(data: TrafficData, whole: Totals) -> str:
    """A faulty station, a ramp among the stations and a road read backwards all show here."""
    if not 1 < len(data.x) <= _MOST_PLACES:
        return ""
    rows = [["Medians, from the inlet on", "lanes", "speed (km/h)", "density (veh/km)", "flow (veh/h)", "known"]]
    for index, x in enumerate(data.x):
        lanes = "-" if data.lanes is None else f"{data.lanes[index]:g}"
        density, speed, flow = (percentile(field[:, index], 50) for field in whole)
        medians = map(_figure, [KM_H * speed, PER_KM * density, PER_HOUR * flow])
        has_either = np.fmax(whole.speed[:, index], whole.density[:, index])
        rows.append([f"  at {number(x)} m", lanes, *medians, _known(has_either)])
    return aligned(rows)


def _figure(value: float) -> str:
    return number(round(value) if 100 <= abs(value) < 1e7 else value)


def _known(field: Array) -> str:
    """Only all is 100 %, and only none is 0 %."""
    share = 100 * float(np.mean(~np.isnan(field)))
    return f"{share if share in (0, 100) else np.clip(share, 1, 99):.0f} %"


def _verdict(found: Sequence[Finding] | None) -> list[str]:
    if found is None:
        return ["not made"]
    if any(finding.impossible for finding in found):
        return [f"failed: {finding.seen}" for finding in found]  # the error that follows gives the advice
    return [f"doubtful: {finding}" for finding in found] or ["passed"]
