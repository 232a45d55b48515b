"""A scenario: a road, and the parts of a standard loop around it."""

import functools
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import tomli_w

from stillwave.blocks import FixedSpeeds, OpenLoop, RampMeter
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.errors import SimulationError
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.checked import SECTIONS, check
from stillwave.diagrams.traffic.scenarios.draft import Draft, merged, plain
from stillwave.diagrams.traffic.scenarios.judging import NOISE_KEY, examine_noise, verdict_on
from stillwave.diagrams.traffic.scenarios.keys import written
from stillwave.diagrams.traffic.scenarios.loop import standard_loop
from stillwave.diagrams.traffic.scenarios.parts import Parts, build
from stillwave.diagrams.traffic.scenarios.recipes import Recipe
from stillwave.diagrams.traffic.scenarios.source import Tables, legible, read_tables
from stillwave.diagrams.traffic.scenarios.versions import needed_format, stamped
from stillwave.diagrams.traffic.scenarios.vetting import caveats_on, missing_readings, require_sound
from stillwave.solvers.checks import StillwaveWarning
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.verdict import NOT_STABILISED

OWN_PARTS = "own_parts"  # in a result's metadata, and among its metrics


class Scenario:
    """A road and the standard loop around it, as `load_scenario` gives it.

    Attributes:
        name: That of its file, without the suffix.
        tables: The file's content after overrides, as plain data; every key in it has been checked. A table for which
            a block of your own stands has the key `own`, with the block's description.
        road: The true road.
        caveats: The sentences of its key `caveats`, such as what a calibration had to assume. `analyze` and the
            reports repeat them.

    Example:
        >>> from stillwave.diagrams import load_scenario
        >>> scenario = load_scenario("paper")
        >>> scenario.diagram()
        <Diagram of plant, riemann, controller, meter>
        >>> scenario.changed({"observer.kind": "inlet"}).diagram()
        <Diagram of plant, sensor, observer, controller, meter, estimate>
    """

    name: str
    tables: Tables
    road: Freeway
    caveats: tuple[str, ...]

    def __init__(self, name: str, tables: Tables | Draft) -> None:
        self._draft = tables if isinstance(tables, Draft) else Draft(tables)
        self._checked = check(self._draft)
        self.name = name
        self.tables = stamped(self._draft.tables)
        self.road = self._checked.road
        self.caveats = self._checked.caveats

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def __getstate__(self) -> dict[str, Any]:
        """Without the blocks, so that a scenario hashes alike before and after a run."""
        return {name: value for name, value in vars(self).items() if name != "_parts"}

    @property
    def duration(self) -> float:
        """The length of a run, in s. By default it is 2.2 :math:`t_F`, rounded up to 10 s."""
        tens_of_seconds = math.ceil(0.22 * self.road.crossing_time)  # output feedback settles in 2 t_F
        return self._checked.settings.duration or 10.0 * tens_of_seconds

    @property
    def meter(self) -> RampMeter | Any:
        """The meter: a `RampMeter`, unless a block of your own stands for it."""
        return self._checked.recipes["meter"].build(road=self.road)

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys set.

        Args:
            overrides: As in `load_scenario`.
        """
        return Scenario(self.name, self._refreshed().changed(overrides))

    def resolved(self) -> "Scenario":
        """The same scenario with its defaults written out."""
        parts = self._parts
        initial = self._checked.recipes["initial"]
        assert isinstance(initial, Recipe)
        defaults: Tables = {
            "format": needed_format(self.tables),
            "road": written(self.road),
            "classes": {each.name: self.tables["classes"][each.name] | written(each.law) for each in self.road.classes},
            "initial": {"kind": initial.kind, **written(parts.initial)},
            "run": written(attrs.evolve(self._checked.settings, duration=self.duration)),
        }
        for table, part in parts.by_table.items():
            if isinstance(part.recipe, Recipe) and part.recipe.kind:
                kind = {} if part.recipe.kind == "ramp" else {"kind": part.recipe.kind}
                is_under_another_table = part.recipe.section != table
                defaults[table] = kind if is_under_another_table else kind | written(part.block)
        for table, actuator in parts.actuators.items():
            defaults[table] = defaults.get(table, {}) | written(actuator)
        ordered = {section: defaults.get(section, {}) for section in SECTIONS if section in {*defaults, *self.tables}}
        descriptions = {table: {"own": parts.users[table]} for table in self._draft.own}
        tables = merged(merged(ordered, self.tables), descriptions)
        return Scenario(self.name, attrs.evolve(self._draft, tables=tables))

    def to_toml(self) -> str:
        """The text of a scenario file. A block of your own is only named there, and must be passed again to load it."""
        return tomli_w.dumps(self.tables)

    def diagram(self) -> Diagram:
        """The loop as an ordinary diagram. Its parts have the names of their tables, such as "plant"."""
        loop = standard_loop(self._parts)
        require_sound(self._parts, loop)
        return loop

    def run(self) -> Result:
        """Run the loop.

        Returns:
            Every signal but the waves. Its metadata holds the tables under "scenario", and under "own_parts" any parts
            that are your own.
        """
        loop = self.diagram()
        caveats = caveats_on(self._parts, loop)
        for caveat in caveats:
            warnings.warn(caveat, StillwaveWarning, stacklevel=2)
        settings = self._checked.settings
        ports = [f"{name}.{port}" for name, block in loop.blocks.items() for port in block.output_ports()]
        record = [port for port in ports if not port.endswith(".waves")]
        try:
            with loop.start(self.duration, step=settings.step, record=record, frames=settings.frames) as simulation:
                result = self._labelled(simulation.run(), caveats)
        except SimulationError as error:
            error.result = self._labelled(error.result, caveats)
            if hint := missing_readings(self._parts, error.result):
                error.args = (f"{error} {hint}",)
            raise
        result.metadata[NOISE_KEY] = examine_noise(self.road, loop, simulation, result)

        if failure := self._failure_to_stabilise(result):
            warnings.warn(failure, StillwaveWarning, stacklevel=2)
            return attrs.evolve(result, warnings=(*result.warnings, failure))
        return result

    @functools.cached_property
    def _parts(self) -> Parts:
        return build(self._checked)

    @property
    def _meter_limits(self) -> tuple[float, float]:
        """The least and the greatest U, as far as they are known."""
        meter = self.meter
        return meter.limits if isinstance(meter, RampMeter) else (-math.inf, math.inf)

    def _refreshed(self) -> Draft:
        """The draft, knowing the kinds that have been registered since it was loaded."""
        return Draft(self.tables, self._draft.own, self._draft.kinds.refreshed())

    def _labelled(self, result: Result, caveats: list[str]) -> Result:
        result.metadata["scenario"] = plain(self.tables)
        if self._parts.users:
            result.metadata[OWN_PARTS] = self._parts.users
        return attrs.evolve(result, warnings=(*caveats, *result.warnings))

    def _failure_to_stabilise(self, result: Result) -> str | None:
        laws = {table: self._parts.by_table[table] for table in ("controller", *self._parts.actuators)}
        with_feedback = {table: law for table, law in laws.items() if not isinstance(law.block, OpenLoop | FixedSpeeds)}
        if not with_feedback:
            return None
        verdict = verdict_on(self.road, result)
        if verdict.outcome != NOT_STABILISED:
            return None
        names = (
            f"{table}: {getattr(law.recipe, 'kind', None) or law.description}" for table, law in with_feedback.items()
        )
        return f"{' and '.join(names)} did not stabilise this road: {verdict.reason}"


def load_scenario(source: PathLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a scenario, and check every key.

    The file is data alone: it can name a registered `kind`, but never code to import.

    Args:
        source: A TOML file, or the name of a built-in scenario: "paper", "one-class", "three-class", "sumo" or
            "rush-hour".
        overrides: Values by dotted key, such as {"meter.delay": "5 s"}. A quantity is text with its unit, and None
            removes a key or a table. For "plant", "sensor", "observer", "controller" or "meter" the value may be a
            block, a class of blocks, or a function from the road to a block, which then stands for that whole table.
            For "advice" and "speed_limit" it stands for the law, and the actuator keeps its keys. A class's `law` may
            be a `SpeedLaw` that is built in or registered.

    Returns:
        The scenario, ready to `run`.

    Raises:
        InputError: For a file that cannot be read, or a key that is unknown, missing or wrong.

    Example:
        >>> from stillwave.blocks import LQRController
        >>> from stillwave.diagrams import load_scenario
        >>> load_scenario("paper", {"road.length": "0.5 mi"}).road.length
        804.672
        >>> own = load_scenario("paper", {"controller": lambda road: LQRController(road, effort=0.5)})
        >>> own.diagram().blocks["controller"].effort
        0.5
    """
    draft = Draft(read_tables(source))
    return Scenario(legible(Path(source).stem), draft.changed({} if overrides is None else overrides))


def as_scenario(source: Scenario | PathLike) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)
