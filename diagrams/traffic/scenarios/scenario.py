"""A scenario: a road, and the parts of a standard loop around it."""

import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import tomli_w

from stillwave.blocks import RampMeter
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.judging import NOISE_KEY, examine_noise, verdict_on
from stillwave.diagrams.traffic.scenarios.loop import KINDS, InflowTable, kind_of, standard_loop
from stillwave.diagrams.traffic.scenarios.schema import Recipe, as_table, read_kind, read_table, require_known, written
from stillwave.diagrams.traffic.scenarios.source import Tables, legible, merged, overridden, read_tables
from stillwave.solvers.checks import Count, InputError, Number, StillwaveWarning
from stillwave.solvers.traffic.road import Freeway, VehicleClass
from stillwave.solvers.traffic.verdict import NOT_STABILISED

FORMAT = 1
_SECTIONS = ("format", "road", "classes", "model", *KINDS, "inflow", "meter", "run")


@attrs.frozen
class RunSettings:
    duration: float | None = attrs.field(default=None, validator=Number("s", above=0))
    step: float | None = attrs.field(default=None, validator=Number("s", above=0))
    frames: int = attrs.field(default=1000, validator=Count(1, 10**9))


class Scenario:
    """From `load_scenario`. `tables` is the file's content after overrides; every key in it has been checked."""

    name: str
    tables: Tables
    road: Freeway

    def __init__(self, name: str, tables: Tables) -> None:
        self.name, self.tables = name, (tables := _plain(tables))
        _check_format(tables)
        self.road = _road(tables, "")
        self._roads = {"plant": self.road, **{section: self._model(section) for section in ("observer", "controller")}}
        self._settings = read_table(RunSettings, "run", tables.get("run", {})).build()
        self._meter = read_table(RampMeter, "meter", tables.get("meter", {}))
        self._parts: dict[str, Recipe[Any] | None] = {"meter": self._meter}
        for section in ("initial", "plant", "observer", "controller"):
            table = {**as_table(section, tables.get(section, {}))}
            if section in ("observer", "controller"):
                table.pop("model", None)
            self._parts[section] = read_kind(KINDS[section], section, table)
        sensor = as_table("sensor", tables.get("sensor", {}))
        if sensor or self._parts["observer"]:
            usual = "point" if self._parts["observer"] else "road"
            self._parts["sensor"] = read_kind(KINDS["sensor"], "sensor", {"kind": usual, **sensor}, given=["position"])
        if "inflow" in tables:
            self._parts["inflow"] = read_table(InflowTable, "inflow", tables["inflow"])

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    @property
    def duration(self) -> float:
        """By default, long enough for output feedback to settle."""
        return self._settings.duration or 10.0 * math.ceil(0.22 * self.road.crossing_time)

    @property
    def meter(self) -> RampMeter:
        return self._meter.build()

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys set, as in `load_scenario`."""
        return Scenario(self.name, overridden(self.tables, overrides))

    def resolved(self) -> "Scenario":
        """The same scenario with its defaults written out."""
        initial = self._parts["initial"]
        parts = {"road": self.road, "initial": initial and initial.build(), **self.diagram().blocks}
        parts["run"] = attrs.evolve(self._settings, duration=self.duration)
        defaults = {
            section: written(parts[section]) for section in _SECTIONS if section in parts and section != "inflow"
        }
        for section in defaults.keys() & KINDS.keys():
            defaults[section] = {"kind": kind_of(section, parts[section]), **defaults[section]}
        ordered = {section: defaults.get(section, {}) for section in _SECTIONS if section in {*defaults, *self.tables}}
        return Scenario(self.name, merged(ordered | {"format": FORMAT}, self.tables))

    def to_toml(self) -> str:
        return tomli_w.dumps(self.tables)

    def diagram(self) -> Diagram:
        """The loop as an ordinary diagram, with the blocks plant, controller and meter."""
        return standard_loop(self._parts, self._roads)

    def run(self) -> Result:
        """Run the loop. The result holds every signal but the waves, and the scenario in its metadata."""
        loop, settings = self.diagram(), self._settings
        ports = [f"{name}.{port}" for name, block in loop.blocks.items() for port in block.output_ports()]
        record = [port for port in ports if not port.endswith(".waves")]
        with loop.start(self.duration, step=settings.step, record=record, frames=settings.frames) as simulation:
            result = simulation.run()
        result.metadata["scenario"] = _plain(self.tables)
        result.metadata[NOISE_KEY] = examine_noise(self.road, loop, simulation, result)

        kind = kind_of("controller", loop.blocks["controller"])
        if kind != "none" and (verdict := verdict_on(self.road, result)).outcome == NOT_STABILISED:
            message = f"controller: {kind} did not stabilise this road: {verdict.reason}"
            warnings.warn(message, StillwaveWarning, stacklevel=2)
            return attrs.evolve(result, warnings=(*result.warnings, message))
        return result

    def _model(self, section: str) -> Freeway:
        """The road as one part believes it to be: the true one, changed by [model] and then by the part's own."""
        tables, road = self.tables, self.road
        own = as_table(section, self.tables.get(section, {})).get("model")
        for name, changes in (("model", self.tables.get("model")), (f"{section}.model", own)):
            if changes is not None:
                require_known(name, as_table(name, changes), ("road", "classes"))
                require_known(
                    f"{name}.classes", as_table(f"{name}.classes", changes.get("classes", {})), tables["classes"]
                )
                tables = merged(tables, changes)
                road = _road(tables, f"{name}.")
        return road


def load_scenario(source: PathLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a built-in scenario by name, or a TOML file. `overrides` sets keys such as {"meter.delay": "5 s"}."""
    return Scenario(legible(Path(source).stem), overridden(read_tables(source), overrides or {}))


def as_scenario(source: Scenario | PathLike) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


def _plain(tables: Tables) -> Tables:
    """A copy made of plain text, numbers and lists, whatever numpy values the overrides brought."""
    copy: Tables = json.loads(
        json.dumps(tables, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    )
    return copy


def _check_format(tables: Tables) -> None:
    version = tables.get("format", FORMAT)
    Count(1, 10**6).check("format", version)
    if version > FORMAT:
        raise InputError(
            f"The scenario has format {version}, and this version reads up to {FORMAT}. Upgrade stillwave."
        )
    require_known("", tables, _SECTIONS)


def _road(tables: Tables, prefix: str) -> Freeway:
    classes = as_table("classes", tables.get("classes", {}))
    if not classes:
        raise InputError("The scenario lacks classes. Add a table for each kind of vehicle, such as [classes.cars].")
    vehicles = [
        read_table(VehicleClass, f"{prefix}classes.{name}", table).build(name=name) for name, table in classes.items()
    ]
    return read_table(Freeway, f"{prefix}road", tables.get("road", {})).build(classes=vehicles)
