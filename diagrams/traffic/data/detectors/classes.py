"""The classes of vehicles in detector readings. They are kept apart if they have speeds, and are all the traffic."""

import collections
from typing import NamedTuple

import numpy as np

from stillwave.diagrams.traffic.data.choices import listed
from stillwave.diagrams.traffic.data.detectors.lanes import Fields, completed
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL, interleaved

_OTHER = "other"
_MISCOUNTED = 0.05  # of the total
_COUNT_TOLERANCE = 2 + 1e-6  # vehicles


class Classes(NamedTuple):
    """As `TrafficData` takes them."""

    names: list[str]
    values: Array
    flows: dict[str, Array]


def classes_of(
    fields: Fields, names: list[str], interval: float | None, missing: collections.Counter[str], notes: list[str]
) -> Classes:
    """`fields` are [time, name, x]. The name ALL stands for what is given for all classes together."""
    if len(names) == 1:
        return Classes(names, _state(fields), {})
    reports = ~(np.isnan(fields.flow) & np.isnan(fields.speed)).all(axis=0)
    if ALL not in names and fields.flow.shape[2] > 1 and reports.sum(axis=0).max() == 1:
        notes.append(f"No place has more than one of {listed(names)}, so they are kinds of stations, and no classes.")
        return Classes(
            [ALL], _state(Fields._make(np.fmax.reduce(field, axis=1, keepdims=True) for field in fields)), {}
        )

    flows = {name: fields.flow[:, index] for index, name in enumerate(names)}
    timed = [name for index, name in enumerate(names) if (fields.speed[:, index] > 0).any()]
    total = flows.pop(ALL, None)
    counted = {name: flow for name, flow in flows.items() if not np.isnan(flow).all()}
    rest = None if total is None else _rest(total, counted)
    own = [name for name in timed if name != ALL]
    untimed = [name for name, flow in counted.items() if name not in own and (flow > 0).any()]
    has_flows = (fields.flow > 0).any()
    uncounted = [name for name in own if has_flows and name not in counted]

    if ALL in timed and (not own or untimed or uncounted or rest is not None):
        if rest is not None:
            notes.append(f'The total is more than that of {listed(list(counted))}; the rest is called "{_OTHER}".')
            counted[_OTHER] = counted.get(_OTHER, 0) + rest
        whole = Fields._make(field[:, [names.index(ALL)]] for field in fields)
        return _as_one(whole, counted, interval, missing)
    if untimed and not own:
        raise InputError("The classes have counts but no speed. Add a column of speeds.")
    if untimed:
        notes.append(f"There is no speed of {listed(untimed)}, so those vehicles are left out.")
    if rest is not None:
        notes.append(f"The total is more than that of {listed(own)}; the rest has no speed, and is left out.")
    own = own or [name for name in names if name != ALL]
    return Classes(own, _state(Fields._make(field[:, [names.index(name) for name in own]] for field in fields)), {})


def _rest(total: Array, counted: dict[str, Array]) -> Array | None:
    """The flow of the vehicles that no class holds; None if the classes are, as a rule, all the traffic."""
    if not counted:
        return None
    rest = total - np.sum(list(counted.values()), axis=0)
    known = (total > 0) & ~np.isnan(rest)
    is_large = rest[known] > _MISCOUNTED * total[known]
    return np.maximum(rest, 0) if is_large.sum() > 0.9 * known.sum() else None


def _as_one(
    whole: Fields, flows: dict[str, Array], interval: float | None, missing: collections.Counter[str]
) -> Classes:
    """The total is filled in from the classes. Their flows are blank where they miss it by more than two vehicles."""
    if not flows:
        return Classes([ALL], _state(whole), {})
    summed = np.sum(list(flows.values()), axis=0)
    is_unsaid = np.isnan(whole.flow[:, 0])
    total = np.where(is_unsaid, summed, whole.flow[:, 0])
    missing["totals without class counts"] += int((np.isnan(summed) & ~is_unsaid).sum())
    if interval is not None:
        wrong = np.abs(summed - total) * interval > _COUNT_TOLERANCE
        missing["class counts that miss their total"] += int(wrong.sum())
        flows = {name: np.where(wrong, np.nan, flow) for name, flow in flows.items()}
    is_empty = (is_unsaid & (total == 0))[:, None] & (whole.speed != 0)
    density = np.where(is_empty, 0.0, whole.density)
    return Classes([ALL], _state(completed({"density": density, "speed": whole.speed, "flow": total[:, None]})), flows)


def _state(fields: Fields) -> Array:
    """z. An empty road has no speed."""
    values = interleaved(fields.density, fields.speed)
    np.copyto(values[:, 1::2], np.nan, where=fields.density == 0)
    np.copyto(values, np.nan, where=np.isinf(values))
    values.setflags(write=False)  # `TrafficData` then needs no copy
    return values
