"""One HTML page for a set of runs. It loads nothing, and every name in it is escaped."""

import base64
import importlib.resources
import json
import string
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from stillwave.diagrams.results.plots import traces
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.storage import version
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import display_units, figure_bytes
from stillwave.diagrams.traffic.reports.tables import metric_rows, number
from stillwave.diagrams.traffic.scenarios.scenario import Scenario
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.metrics import RECOVERED

if TYPE_CHECKING:
    from stillwave.diagrams.traffic.studies.compare import Comparison

_FRAMES, _POINTS = 150, 101


def page(comparison: "Comparison") -> str:
    files = importlib.resources.files("stillwave.diagrams.traffic.reports")
    caveats = "".join(f"<li>{escape(caveat)}</li>" for caveat in comparison.warnings)
    return string.Template((files / "page.html").read_text("utf-8")).substitute(
        title=escape(next(iter(comparison.scenarios.values())).name),
        verdict=escape(verdict(comparison.metrics)),
        warnings=caveats and f'<ul class="warnings">{caveats}</ul>',
        metrics=_table(metric_rows(comparison.metrics), headings=2),
        overview=_image(comparison.plot(), "r and U over time"),
        runs="\n".join(_run(name, comparison.scenarios[name], result) for name, result in comparison.results.items()),
        version=escape(version()),
        script=(files / "slider.js").read_text("utf-8"),
    )


def verdict(metrics: Mapping[str, Mapping[str, Any]]) -> str:
    told = (f"{name if len(metrics) > 1 else 'the traffic'} {_clause(row)}" for name, row in metrics.items())
    return f"On this road, {'; '.join(told)}."


def _clause(row: Mapping[str, Any]) -> str:
    on_floor = row["final_deviation"] > RECOVERED
    clauses = {
        "settled": "settles after {time} s" + (" on its noise floor (r = {r} at the end)" if on_floor else ""),
        "decaying": "is still decaying at the end (r = {r})",
        "not stabilised": "does not settle (r = {r} at the end)",
        "too short to tell": "ends too early to tell (r = {r})",
        "broke off": "breaks off",
    }
    return clauses[row["outcome"]].format(time=number(row["settling_time"]), r=number(row["final_deviation"]))


def _run(name: str, scenario: Scenario, result: Result) -> str:
    resolved = scenario.resolved()
    state = thinned(result["plant.state"])
    toml = resolved.to_toml()
    parameters = _table([("key", "value"), *_flat(resolved.tables)], headings=1)
    parts = [f"<h2>{escape(name)}</h2>", _image(scenario.diagram().draw(), "the block diagram")]
    if len(state.time) > 1 and np.abs(state.values).max() < 1e30:
        parts += [_image(state.plot(), "density and speed over time and position"), _profiles(scenario, state)]
    return "\n".join(
        [
            *parts,
            f"<details><summary>Parameters</summary>{parameters}</details>",
            f"<details><summary>Scenario</summary><pre>{escape(toml)}</pre></details>",
            f'<a download="scenario.toml" href="{_data_url("application/toml", toml.encode())}">Save the scenario</a>',
        ]
    )


def _profiles(scenario: Scenario, state: Signal) -> str:
    frames, points = (
        np.unique(np.linspace(0, size - 1, most).round().astype(int))
        for size, most in ((len(state.time), _FRAMES), (len(state.x), _POINTS))
    )
    channels = []
    for trace, level, (_, factor) in zip(
        traces(state, None), scenario.road.equilibrium, display_units(state.type.units), strict=True
    ):
        values, level = trace.values[frames][:, points], factor * level
        span = [min(values.min(), level), max(values.max(), level)]
        channels.append(
            {"label": f"{trace.name} ({trace.unit})", "equilibrium": level, "range": span, "frames": _rounded(values)}
        )
    data = json.dumps(
        {"time": state.time[frames].tolist(), "x": state.x[points].tolist(), "channels": channels},
        separators=(",", ":"),
    )
    return (
        f'<div class="profiles" data-profiles="{escape(data)}"><label>Profiles at<input type="range" min="0" '
        f'max="{len(frames) - 1}" value="0"><output></output></label><div class="panels"></div></div>'
    )


def _rounded(values: Array) -> Any:
    """To a thousandth of their range or finer, which keeps the page small."""
    return values.round(3 - int(np.floor(np.log10(max(float(np.ptp(values)), 1e-9))))).tolist()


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
        lines.append(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def _image(figure: Figure, description: str) -> str:
    return f'<p><img alt="{description}" src="{_data_url("image/png", figure_bytes(figure, "png"))}"></p>'


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
