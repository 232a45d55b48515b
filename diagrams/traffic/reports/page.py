"""One HTML page for a set of runs. It loads nothing, and every name in it is escaped."""

import base64
import importlib.resources
import json
import string
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stillwave.diagrams.results.plots import traces
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.storage import version
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import display_units, figure_bytes
from stillwave.diagrams.traffic.reports.figures import loops_figure
from stillwave.diagrams.traffic.reports.runs import Run, caveats_of, scenario_caveats, speed_notes
from stillwave.diagrams.traffic.reports.speeds import speeds_figure
from stillwave.diagrams.traffic.reports.tables import metric_rows, number, own_parts_notes
from stillwave.diagrams.traffic.scenarios.kinds import LAW, LAWS
from stillwave.diagrams.traffic.scenarios.scenario import Scenario
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.metrics import RECOVERED

_SLIDER_FRAMES = 150
_SLIDER_POINTS = 101
_LARGEST_DRAWN = 1e30


def page(runs: Sequence[Run]) -> str:
    files = importlib.resources.files("stillwave.diagrams.traffic.reports")
    metrics = {run.name: run.metrics for run in runs}
    return string.Template((files / "page.html").read_text("utf-8")).substitute(
        title=escape(runs[0].scenario.name),
        verdict=escape(verdict(metrics)),
        warnings=_list([*scenario_caveats({run.name: run.scenario for run in runs}), *caveats_of(runs)], "warnings"),
        metrics=_table(metric_rows(metrics), headings=2),
        own_parts=_list([*speed_notes(runs), *own_parts_notes(metrics)], "own"),
        overview=_image(loops_figure(runs), "r and U over time"),
        runs="\n".join(map(_section, runs)),
        version=escape(version()),
        script=(files / "slider.js").read_text("utf-8"),
    )


def verdict(metrics: Mapping[str, Mapping[str, Any]]) -> str:
    told = (f"{name if len(metrics) > 1 else 'the traffic'} {_clause(row)}" for name, row in metrics.items())
    return f"On this road, {'; '.join(told)}."


def _clause(row: Mapping[str, Any]) -> str:
    if "stops" in row:
        return _clause_on_vehicles(row)
    on_floor = row["final_deviation"] > RECOVERED
    clauses = {
        "settled": "settles after {time} s" + (" on its noise floor (r = {r} at the end)" if on_floor else ""),
        "calm": "is calm after {time} s, at another steady state",
        "decaying": "is still decaying at the end (r = {r})",
        "not stabilised": "does not settle (r = {r} at the end)",
        "too short to tell": "ends too early to tell (r = {r})",
        "broke off": "breaks off",
    }
    return clauses[row["outcome"]].format(time=number(row["settling_time"]), r=number(row["final_deviation"]))


def _clause_on_vehicles(row: Mapping[str, Any]) -> str:
    """A rush hour ends calm with or without control, so the outcome alone would not tell them apart."""
    endings = {
        "calm": f"flows smoothly from {number(row['settling_time'])} s on",
        "too short to tell": "ends too early to tell more",
    }
    ending = endings.get(row["outcome"], "is not calm at the end")
    return f"has {number(1000 * row['stops'])} stops in a vehicle-km, and {ending}"


def _section(run: Run) -> str:
    resolved = run.scenario.resolved()
    toml = resolved.to_toml()
    state = thinned(run.result["plant.state"])
    parameters = _table([("key", "value"), *_flat(resolved.tables)], headings=1)

    parts = [f"<h2>{escape(run.name)}</h2>", _image(run.scenario.diagram().draw(), "the block diagram")]
    if len(state.time) > 1 and np.abs(state.values).max() < _LARGEST_DRAWN:
        parts.append(_image(state.plot(), "density and speed over time and position"))
        if run.acts_on_speeds:
            parts.append(_image(speeds_figure(run), "the speeds, beside what was asked of the drivers"))
        parts.append(_profiles(run.scenario, state))
    parts.append(f"<details><summary>Parameters</summary>{parameters}</details>")
    parts.append(f"<details><summary>Scenario</summary><pre>{escape(toml)}</pre></details>")
    link = _data_url("application/toml", toml.encode())
    parts.append(f'<a download="scenario.toml" href="{link}">Save the scenario</a>')
    parts.append(_list(_how_to_repeat(run.scenario), "own"))
    return "\n".join(filter(None, parts))


def _how_to_repeat(scenario: Scenario) -> Iterator[str]:
    """A file names the user's parts, but holds no code."""
    for table, block in scenario._parts.users.items():
        if "own" in scenario.tables[table]:
            mend = f'load_scenario(file, {{"{table}": block}})'
        else:
            mend = f"its kind {scenario.tables[table]['kind']!r} registered, as by --plugin"
        yield f"The {table} is the user's own {block}. To repeat this run takes {mend}."
    for name, table in scenario.tables["classes"].items():
        if LAW in table and table[LAW] not in LAWS:
            yield (
                f"The speed law of {name} is the user's own. To repeat this run takes {table[LAW]!r} registered, as "
                "by --plugin."
            )


def _profiles(scenario: Scenario, state: Signal) -> str:
    frames = _spread(len(state.time), _SLIDER_FRAMES)
    points = _spread(len(state.x), _SLIDER_POINTS)
    factors = [factor for _, factor in display_units(state.type.units)]
    channels = []
    for trace, level in zip(traces(state, None), factors * scenario.road.equilibrium, strict=True):
        values = trace.values[frames][:, points]
        channels.append(
            {
                "label": f"{trace.name} ({trace.unit})",
                "equilibrium": level,
                "range": [min(values.min(), level), max(values.max(), level)],
                "frames": _rounded(values),
            }
        )
    profiles = {"time": state.time[frames].tolist(), "x": state.x[points].tolist(), "channels": channels}
    data = json.dumps(profiles, separators=(",", ":"))
    return (
        f'<div class="profiles" data-profiles="{escape(data)}"><label>Profiles at<input type="range" min="0" '
        f'max="{len(frames) - 1}" value="0"><output></output></label><div class="panels"></div></div>'
    )


def _spread(count: int, most: int) -> NDArray[np.int_]:
    """Up to `most` evenly spread indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _rounded(values: Array) -> Any:
    """To a thousandth of their range or finer, which keeps the page small."""
    extent = max(float(np.ptp(values)), 1e-9)
    decimals = 3 - int(np.floor(np.log10(extent)))
    return values.round(decimals).tolist()


def _list(items: Iterable[str], style: str) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{style}">{listed}</ul>' if listed else ""


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _table(rows: Iterable[Sequence[str]], headings: int) -> str:
    lines = []
    for index, row in enumerate(rows):
        tag = "th" if index < headings else "td"
        cells = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        lines.append(f"<tr>{cells}</tr>")
    return f"<table>{''.join(lines)}</table>"


def _image(figure: Figure, description: str) -> str:
    return f'<p><img alt="{description}" src="{_data_url("image/png", figure_bytes(figure, "png"))}"></p>'


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
