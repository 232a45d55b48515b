"""A scenario: the parts of a standard loop, and the diagram that they make."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from stillwave.blocks import (
    BacksteppingController,
    InletObserver,
    InletSensor,
    InverseRiemannTransform,
    LinearPlant,
    NonlinearPlant,
    OpenLoop,
    RampMeter,
    RiemannTransform,
)
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.scenarios.schema import Recipe, as_table, read_kind, read_table, require_known
from stillwave.diagrams.scenarios.source import Tables, overridden, read_tables
from stillwave.solvers.checks import Count, InputError, Number
from stillwave.solvers.traffic.profiles import DensityStep, Jam, SineWave
from stillwave.solvers.traffic.road import Freeway, VehicleClass

FORMAT = 1
KINDS: dict[str, dict[str, type[Any] | None]] = {
    "initial": {"sine": SineWave, "jam": Jam, "step": DensityStep},
    "plant": {"linear": LinearPlant, "nonlinear": NonlinearPlant},
    "observer": {"none": None, "inlet": InletObserver},
    "controller": {"backstepping": BacksteppingController, "none": OpenLoop},
}
_SECTIONS = ("format", "road", "classes", *KINDS, "meter", "run")


@attrs.frozen
class RunSettings:
    duration: float | None = attrs.field(default=None, validator=Number("s", above=0))
    step: float | None = attrs.field(default=None, validator=Number("s", above=0))
    frames: int = attrs.field(default=1000, validator=Count(1, 10**9))


@attrs.frozen(eq=False)
class Scenario:
    """A road and a loop around it. `tables` is the file's content after overrides."""

    name: str
    tables: Tables = attrs.field(repr=False)
    road: Freeway
    _parts: Mapping[str, Recipe[Any] | None] = attrs.field(repr=False)
    _settings: RunSettings = attrs.field(repr=False)

    @property
    def duration(self) -> float:
        """By default, long enough for output feedback to settle."""
        return self._settings.duration or 10.0 * math.ceil(0.22 * self.road.settling_time)

    def diagram(self) -> Diagram:
        """The loop as an ordinary diagram, with the blocks plant, controller and meter."""
        plant = self._part("plant", initial=self._part("initial"))
        observer = self._part("observer", scheme=getattr(plant, "scheme", "characteristics"))
        controller, meter = self._part("controller"), self._part("meter")
        loop = Diagram()
        if observer is None:
            loop.chain(plant, RiemannTransform(self.road), controller, meter, plant)
        else:
            loop.chain(plant, InletSensor(), observer, controller, meter, plant)
            loop.chain(meter, observer, InverseRiemannTransform(self.road))
        return loop

    def run(self) -> Result:
        """Run the loop. The result holds every signal but the waves, and the scenario in its metadata."""
        loop, settings = self.diagram(), self._settings
        ports = [f"{name}.{port}" for name, block in loop.blocks.items() for port in block.output_ports()]
        record = [port for port in ports if not port.endswith(".waves")]
        result = loop.run(self.duration, step=settings.step, record=record, frames=settings.frames)
        result.metadata["scenario"] = json.loads(json.dumps(self.tables, default=lambda number: number.item()))
        return result

    def _part(self, section: str, **given: Any) -> Any:
        recipe = self._parts[section]
        return recipe and recipe.build(road=self.road, **given)


def load_scenario(source: PathLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a built-in scenario by name, or a TOML file. `overrides` sets keys such as {"meter.delay": "5 s"}."""
    tables = overridden(read_tables(source), overrides or {})
    road = _road(tables)
    parts = {section: read_kind(kinds, section, tables.get(section, {})) for section, kinds in KINDS.items()}
    parts["meter"] = read_table(RampMeter, "meter", tables.get("meter", {}))
    return Scenario(
        Path(source).stem, tables, road, parts, read_table(RunSettings, "run", tables.get("run", {})).build()
    )


def _road(tables: Tables) -> Freeway:
    version = tables.get("format", FORMAT)
    Count(1, 10**6).check("format", version)
    if version > FORMAT:
        raise InputError(
            f"The scenario has format {version}, and this version reads up to {FORMAT}. Upgrade stillwave."
        )
    require_known("", tables, _SECTIONS)
    classes = as_table("classes", tables.get("classes", {}))
    if not classes:
        raise InputError("The scenario lacks classes. Add a table for each kind of vehicle, such as [classes.cars].")
    vehicles = [read_table(VehicleClass, f"classes.{name}", table).build(name=name) for name, table in classes.items()]
    return read_table(Freeway, "road", tables.get("road", {})).build(classes=vehicles)
