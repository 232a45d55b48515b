"""Several trajectory files add up if they continue each other. Otherwise they are runs, and the user chooses one."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.diagrams.traffic.data.choices import chosen
from stillwave.diagrams.traffic.data.trajectories.coordinates import Coordinates
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.trajectories.tracks import LONGEST_GAP, Samples

_ALL_RUNS = "all"
_MOST_OVERLAP = 0.15  # of the shorter file; NGSIM's periods follow their last vehicles into the next one
_MOST_NAMESAKES = 0.1  # of the vehicles in the smaller file


class Recording(NamedTuple):
    """One file. `vehicles` has the name that goes with each number."""

    name: str
    samples: Samples
    vehicles: list[Hashable]
    coordinates: Coordinates


@attrs.define
class Run:
    """`breaks` are the spans of time between its files."""

    _samples: list[Samples]
    coordinates: Coordinates
    breaks: Sequence[tuple[float, float]] = ()
    notes: tuple[str, ...] = ()

    def take_samples(self) -> Samples:
        """Once only, so that they are freed when their taker has done with them."""
        parts = self._samples
        self._samples = []
        if len(parts) == 1:
            return parts[0]
        columns = zip(*parts, strict=True)
        return Samples._make(None if any(each is None for each in own) else np.concatenate(own) for own in columns)


class _Presence(NamedTuple):
    """When each vehicle of a file is first and last seen, by name; and the file's span and sampling period."""

    first: dict[Hashable, float]
    last: dict[Hashable, float]
    start: float
    end: float
    period: float


def one_run(recordings: list[Recording], select: Mapping[str, object]) -> Run:
    """This empties `recordings`."""
    files = sorted(recordings, key=lambda recording: recording.samples.time.min())
    recordings.clear()
    if len(files) == 1:
        return Run([files[0].samples], files[0].coordinates)

    seen = [_presence(file) for file in files]
    reasons = [reason for pair in itertools.combinations(seen, 2) if (reason := _why_apart(*pair))]
    wish = str(select["run"]) if "run" in select else ""
    wants_all = wish.lower() == _ALL_RUNS
    names_a_file = any(wish in (file.name, Path(file.name).name) for file in files)
    if names_a_file or (reasons and not wants_all):
        file = _chosen_file(files, select, reasons[0] if reasons else "")
        return Run([file.samples], file.coordinates, notes=(f"Only the run {Path(file.name).name} was read.",))

    if len({(file.coordinates.kind, file.coordinates.y is None) for file in files}) > 1:
        raise InputError("The files give their positions in different ways. Read them one at a time.")
    _number_alike(files, seen)
    note = f"The {len(files)} files were added up" + ("." if reasons else ", since they continue each other.")
    return Run([file.samples for file in files], files[0].coordinates, _breaks(seen), (note,))


def without_breaks(data: TrafficData, breaks: Sequence[tuple[float, float]], samples: Samples) -> TrafficData:
    """While nothing was recorded, the road is unknown and not empty."""
    if not breaks:
        return data
    half = data.time[0]  # of a cell
    centres = samples.time.min() + data.time
    unknown = np.any([(centres + half > start) & (centres - half < end) for start, end in breaks], axis=0)
    missing = {**data.missing, "times between two files": int(unknown.sum())}
    return attrs.evolve(data, values=np.where(unknown[:, None, None], np.nan, data.values), missing=missing)


def _presence(recording: Recording) -> _Presence:
    vehicle = recording.samples.vehicle
    time = recording.samples.time
    first: Array = np.full(len(recording.vehicles), np.inf)
    last: Array = np.full(len(recording.vehicles), -np.inf)
    np.minimum.at(first, vehicle, time)
    np.maximum.at(last, vehicle, time)
    steps = np.bincount(vehicle, minlength=len(first)) - 1
    periods = (last - first)[steps > 0] / steps[steps > 0]
    return _Presence(
        first=dict(zip(recording.vehicles, first.tolist(), strict=True)),
        last=dict(zip(recording.vehicles, last.tolist(), strict=True)),
        start=first.min(),
        end=last.max(),
        period=float(np.median(periods)) if len(periods) else 0.0,
    )


def _why_apart(earlier: _Presence, later: _Presence) -> str | None:
    shorter = min(earlier.end - earlier.start, later.end - later.start)
    overlap = min(earlier.end, later.end) - later.start
    if overlap > max(_MOST_OVERLAP * shorter, earlier.period):
        return "Their times overlap"
    shared = earlier.last.keys() & later.first.keys()
    namesakes = sum(not _continues(name, earlier, later) for name in shared)
    if namesakes > _MOST_NAMESAKES * min(len(earlier.first), len(later.first)):
        return "They use the same names for other vehicles"
    return None


def _continues(name: Hashable, earlier: _Presence, later: _Presence) -> bool:
    """Whether this vehicle is on the road when one file ends, and still when the next begins."""
    slack = 2 * max(earlier.period, later.period)
    is_at_the_seam = earlier.last[name] >= later.start - slack and later.first[name] <= earlier.end + slack
    return is_at_the_seam and later.first[name] - earlier.last[name] <= LONGEST_GAP * slack


def _chosen_file(files: Sequence[Recording], select: Mapping[str, object], reason: str) -> Recording:
    by_name = {Path(file.name).name: file for file in files}
    if len(by_name) < len(files) or ("run" in select and select["run"] in [file.name for file in files]):
        by_name = {file.name: file for file in files}
    try:
        return by_name[chosen("run", sorted(by_name), select)]
    except InputError as error:
        raise InputError(
            f"The files are not one recording. {reason}. {error} If they do hold different vehicles on one road, "
            f'as a file for each lane would, add them up with select={{"run": "{_ALL_RUNS}"}}.'
        ) from None


def _number_alike(files: Sequence[Recording], seen: Sequence[_Presence]) -> None:
    """In place. A vehicle that drives on into the next file keeps its number; all others get their own."""
    count = 0
    previous: dict[Hashable, int] = {}
    for index, file in enumerate(files):
        numbers = {name: count + number for number, name in enumerate(file.vehicles)}
        if index and not _why_apart(seen[index - 1], seen[index]):
            shared = previous.keys() & numbers.keys()
            numbers |= {name: previous[name] for name in shared if _continues(name, seen[index - 1], seen[index])}
        file.samples.vehicle[:] = np.array(list(numbers.values()))[file.samples.vehicle]
        count += len(numbers)
        previous = numbers


def _breaks(seen: Sequence[_Presence]) -> list[tuple[float, float]]:
    """A step from one file into the next spans a period, and that is no break."""
    ends = itertools.accumulate((each.end for each in seen), max)
    pairs = zip(ends, seen[1:], strict=False)
    return [(end, later.start) for end, later in pairs if later.start - end > LONGEST_GAP * later.period]
