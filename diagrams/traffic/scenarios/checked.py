"""From a draft's tables to checked values in SI units."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.traffic.scenarios.classes import read_class
from stillwave.diagrams.traffic.scenarios.draft import Draft, merged
from stillwave.diagrams.traffic.scenarios.kinds import ACTUATORS, BUILT_IN, Kinds, actuator_keys
from stillwave.diagrams.traffic.scenarios.own import OwnRecipe, read_own
from stillwave.diagrams.traffic.scenarios.recipes import Recipe, as_table, read_kind, read_table, require_known
from stillwave.diagrams.traffic.scenarios.source import Tables
from stillwave.solvers.checks import Count, InputError, Number, Numbers
from stillwave.solvers.traffic.road import Freeway

FORMAT = 2
SECTIONS = (
    "format", "caveats", "road", "classes", "model", "initial", "plant", "sensor", "observer", "controller", "inflow",
    "meter", "advice", "speed_limit", "run",
)  # fmt: skip
_DESIGNS = ("observer", "controller", *ACTUATORS)  # the parts that may believe in another road than the true one
_FLOWS = Numbers(Number("veh/s", at_least=0))

PartRecipe = Recipe[Any] | OwnRecipe


@attrs.frozen
class RunSettings:
    duration: float | None = attrs.field(default=None, validator=Number("s", above=0))
    step: float | None = attrs.field(default=None, validator=Number("s", above=0))
    frames: int = attrs.field(default=1000, validator=Count(1, 10**9))


@attrs.frozen
class InflowTable:
    times: tuple[float, ...] = attrs.field(validator=Numbers(Number("s")))
    flows: tuple[float, ...] = attrs.field(validator=_FLOWS)
    ramp_flows: tuple[float, ...] | None = attrs.field(default=None, validator=_FLOWS)

    def __attrs_post_init__(self) -> None:
        for name, flows in (("flows", self.flows), ("ramp_flows", self.ramp_flows)):
            if flows and len(flows) != len(self.times):
                raise InputError(
                    f"InflowTable.{name} has {len(flows)} values for {len(self.times)} times. Give one each."
                )

    def at_start(self, flows: tuple[float, ...]) -> float:
        return float(np.interp(0.0, self.times, flows))


@attrs.frozen(eq=False, kw_only=True)
class Checked:
    """models: the road as the observer and the controller are to believe it.

    recipes: by table; there is none for an observer or a speed law "none". actuators: by the table of their law.

    sensor_keys: those that the scenario sets itself.
    """

    road: Freeway
    models: Mapping[str, Freeway]
    recipes: Mapping[str, PartRecipe]
    actuators: Mapping[str, Recipe[Any]]
    sensor_keys: tuple[str, ...]
    inflow: InflowTable | None
    settings: RunSettings
    caveats: tuple[str, ...]

    @property
    def has_users_parts(self) -> bool:
        return any(map(is_users, self.recipes.values()))


def check(draft: Draft) -> Checked:
    tables = draft.tables
    _check_format(tables)
    road = _road(draft.kinds, tables, "", changes=tables)
    models = {section: _model(draft.kinds, tables, section) or road for section in _DESIGNS}
    settings = read_table(RunSettings, "run", tables.get("run", {})).build()

    recipes: dict[str, PartRecipe] = {}
    for section in ("meter", "initial", "plant", "observer", "controller"):
        if recipe := _recipe(draft, section):
            recipes[section] = recipe
    actuators = {}
    for section in ACTUATORS:
        table = as_table(section, tables.get(section, {}))
        actuator = _actuator(section, table)
        if table and (law := _recipe(draft, section)):
            recipes[section] = law
            actuators[section] = actuator
    sensor_keys = tuple(as_table("sensor", tables.get("sensor", {})))
    reads_points = "observer" in recipes or (is_users(recipes["controller"]) and "position" in sensor_keys)
    if sensor := _recipe(draft, "sensor", default_kind="point" if reads_points else "road"):
        recipes["sensor"] = sensor

    inflow = read_table(InflowTable, "inflow", tables["inflow"]).build() if "inflow" in tables else None
    return Checked(
        road=road,
        models=models,
        recipes=recipes,
        actuators=actuators,
        sensor_keys=sensor_keys,
        inflow=inflow,
        settings=settings,
        caveats=_caveats(tables),
    )


def is_users(recipe: PartRecipe) -> bool:
    return isinstance(recipe, OwnRecipe) or recipe.kind not in BUILT_IN[recipe.section]


def _actuator(section: str, table: Mapping[str, Any]) -> Recipe[Any]:
    keys = {key: value for key, value in table.items() if key in actuator_keys(section)}
    return read_table(ACTUATORS[section].built, section, keys)


def _recipe(draft: Draft, section: str, default_kind: str | None = None) -> PartRecipe | None:
    table = dict(as_table(section, draft.tables.get(section, {})))
    if section in _DESIGNS:
        table.pop("model", None)
    for key in actuator_keys(section):
        table.pop(key, None)
    if section in draft.own:
        table.pop("own", None)
        return read_own(draft.own[section], section, table)
    if "own" in table:
        raise InputError(
            f"This scenario's {section} was a block of the user's own, {table['own']}, which a file cannot hold. Pass "
            f'it again, as in load_scenario(file, {{"{section}": block}}), or set {section}.kind.'
        )
    if default_kind:
        table.setdefault("kind", default_kind)
    return read_kind(draft.kinds, section, table)


def _check_format(tables: Tables) -> None:
    version = tables.get("format", FORMAT)
    Count(1, 10**6).check("format", version)
    if version > FORMAT:
        raise InputError(
            f"The scenario has format {version}, and this version reads up to {FORMAT}. Upgrade stillwave."
        )
    require_known("", tables, SECTIONS)


def _caveats(tables: Tables) -> tuple[str, ...]:
    written = tables.get("caveats", [])
    sentences = [written] if isinstance(written, str) else written
    if not (isinstance(sentences, list) and all(isinstance(each, str) for each in sentences)):
        raise InputError(
            'caveats must be a list of sentences, above the first table, as in caveats = ["The width is a guess."]; '
            f"got {written!r:.80}."
        )
    return tuple(sentences)


def _road(kinds: Kinds, tables: Tables, prefix: str, changes: Tables) -> Freeway:
    """`changes` are the tables under `prefix`, which are already merged into `tables`."""
    classes = as_table("classes", tables.get("classes", {}))
    if not classes:
        raise InputError("The scenario lacks classes. Add a table for each kind of vehicle, such as [classes.cars].")
    vehicles = []
    for name, table in classes.items():
        section = f"{prefix}classes.{name}"
        inherited = as_table(section, table).keys() - changes.get("classes", {}).get(name, {}).keys()
        vehicles.append(read_class(kinds, section, name, table, inherited))
    return read_table(Freeway, f"{prefix}road", tables.get("road", {})).build(classes=vehicles)


def _model(kinds: Kinds, tables: Tables, section: str) -> Freeway | None:
    """The true road, changed by [model] and then by the part's own model. None if there is neither."""
    layers = {
        "model": tables.get("model"),
        f"{section}.model": as_table(section, tables.get(section, {})).get("model"),
    }
    road = None
    for name, changes in layers.items():
        if changes is not None:
            require_known(name, as_table(name, changes), ("road", "classes"))
            classes = as_table(f"{name}.classes", changes.get("classes", {}))
            require_known(f"{name}.classes", classes, tables["classes"])
            tables = merged(tables, changes)
            road = _road(kinds, tables, f"{name}.", changes)
    return road
