"""Which class each `kind` stands for: ours, those that users register, and those of installed packages."""

import importlib.metadata
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from stillwave import blocks
from stillwave.blocks.traffic.alinea import PIAlineaController
from stillwave.diagrams.traffic.scenarios.keys import RESERVED, keys_of
from stillwave.solvers.checks import Choice, InputError, StillwaveWarning, suggestion
from stillwave.solvers.traffic.laws import PowerLaw, SpeedLaw, TriangularLaw
from stillwave.solvers.traffic.profiles import DensityStep, Jam, SineWave
from stillwave.solvers.traffic.road import VehicleClass

ENTRY_POINTS = "stillwave.kinds"

_SPEED_LAWS: dict[str, type[Any] | None] = {
    "harmonise": blocks.HarmoniseController,
    "none": None,
    "fixed": blocks.FixedSpeeds,
    "planner": blocks.PlanningController,
}

# The first kind of each table is its default.
BUILT_IN: dict[str, dict[str, type[Any] | None]] = {
    "initial": {"sine": SineWave, "jam": Jam, "step": DensityStep},
    "plant": {"linear": blocks.LinearPlant, "nonlinear": blocks.NonlinearPlant, "sumo": blocks.SumoPlant},
    "sensor": {
        "point": blocks.PointSensor,
        "loop": blocks.LoopDetector,
        "road": blocks.RoadSensor,
        "probes": blocks.ProbeSensor,
    },
    "observer": {
        "none": None,
        "inlet": blocks.InletObserver,
        "outlet": blocks.OutletObserver,
        "kalman": blocks.KalmanObserver,
    },
    "controller": {
        "backstepping": blocks.BacksteppingController,
        "none": blocks.OpenLoop,
        "predictor": blocks.PredictorController,
        "alinea": blocks.AlineaController,
        "pi-alinea": PIAlineaController,
        "lqr": blocks.LQRController,
        "mpc": blocks.MPCController,
        "planner": blocks.PlanningController,
    },
    "meter": {"ramp": blocks.RampMeter},
    "advice": _SPEED_LAWS,
    "speed_limit": _SPEED_LAWS,
}

# A class's speed law is a kind too, which its table names by the key `law`. The first is the default.
LAW = "law"
LAWS: dict[str, type[Any] | None] = {"power": PowerLaw, "triangular": TriangularLaw}

Registered = type[blocks.Block] | type[SpeedLaw]


class Actuator(NamedTuple):
    """What carries out a speed law: its name in the loop, its class, and the port on which its orders go."""

    name: str
    built: type[blocks.Block]
    port: str


# These tables hold the keys of two blocks: the law that `kind` names, and its actuator.
ACTUATORS = {
    "advice": Actuator("vehicles", blocks.ConnectedVehicles, "advised"),
    "speed_limit": Actuator("gantries", blocks.SpeedLimits, "posted"),
}

# The tables that a user's block can stand for, and what the scenario hands to a class or function for each.
HANDED = {
    "plant": ("road", "initial"),
    "sensor": ("road",),
    "observer": ("road",),
    "controller": ("road", "meter"),
    "meter": ("road",),
    "advice": ("road", "actuator", "period"),
    "speed_limit": ("road", "actuator", "period"),
}


def actuator_keys(table: str) -> list[str]:
    return list(keys_of(ACTUATORS[table].built)) if table in ACTUATORS else []


def usual_kind(table: str) -> str:
    return next(iter(BUILT_IN[table]))


def left_to_the_loop(table: str) -> list[str]:
    """The required keys that a table may leave out, since the other parts tell their values."""
    return ["position"] if table == "sensor" else []


def _ours(table: str) -> dict[str, type[Any] | None]:
    return LAWS if table == LAW else BUILT_IN[table]


_registered: dict[tuple[str, str], Registered] = {}


def register_kind(table: str, kind: str, block: type[blocks.Block] | type[SpeedLaw]) -> None:
    """Let scenarios name a class of your own as a `kind`, for as long as this process lives.

    The class's attributes become keys of the table: those declared by `parameter` with their units, and those
    annotated `float`, `int`, `bool`, `str` or `tuple[float, ...]` as plain values. An attribute `road` is given the
    road, a plant's `initial` the starting profile, a controller's `meter` the meter, and a speed law's `actuator`
    and `period` its actuator and that one's period. Registering a kind again replaces it; the built-in kinds cannot be
    replaced.

    Args:
        table: "plant", "sensor", "observer", "controller", "meter", "advice" or "speed_limit"; or "law", for the
            key `law` of a vehicle class, whose table then takes the attributes.
        kind: The word that a scenario gives as `kind` or `law`: letters, digits, "-" and "_".
        block: A subclass of `Block`, with the ports of that table. For "law", a subclass of `SpeedLaw`.

    Example:
        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Output, parameter
        >>> from stillwave.diagrams import load_scenario, register_kind
        >>> @attrs.frozen
        ... class Steady(Block):
        ...     extra: float = parameter("veh/s", default=0.0)
        ...     command = Output()
        ...     def behaviour(self, setup):
        ...         return Behaviour(outputs={"command": lambda t, state: self.extra})
        >>> register_kind("controller", "steady", Steady)
        >>> scenario = load_scenario("paper", {"controller.kind": "steady", "controller.extra": "360 veh/h"})
        >>> round(scenario.diagram().blocks["controller"].extra, 9)
        0.1
    """
    Choice((*HANDED, LAW)).check("The table of a kind", table)
    if not (isinstance(kind, str) and re.fullmatch(r"[\w-]+", kind)):
        raise InputError(f'A kind is one word of letters, digits, "-" and "_", such as "my-law"; got {kind!r}.')
    if kind in _ours(table):
        raise InputError(f"{table}.kind = {kind!r} is built in. Give yours another name.")
    base = SpeedLaw if table == LAW else blocks.Block
    if not (isinstance(block, type) and issubclass(block, base)):
        raise InputError(f"A kind stands for a subclass of {base.__name__}: pass the class itself; got {block!r:.80}.")
    if table == LAW:
        _require_buildable_law(block)
    else:
        require_buildable(table, block)
    _registered[table, kind] = block


def _require_buildable_law(law: type[Any]) -> None:
    """Each attribute must be a key that the class does not have, or have a default."""
    require_attrs(law)
    keys = keys_of(law)
    for field in attrs.fields(law):
        name = f"{law.__name__}.{field.alias}"
        if field.alias in attrs.fields_dict(VehicleClass):
            raise InputError(f"{name} cannot be a key, since a vehicle class has its own {field.alias}. Rename it.")
        if field.init and field.default is attrs.NOTHING and field.alias not in keys:
            raise InputError(
                f'A scenario cannot give {name}. Give it a default, or declare it as a number with parameter("unit").'
            )


def require_buildable(table: str, block: type[Any]) -> None:
    """Each attribute must be a key, be handed over by the scenario, or have a default."""
    require_attrs(block)
    name = block.__name__
    keys = keys_of(block)
    for reserved in RESERVED:
        if reserved in keys:
            raise InputError(f"{name}.{reserved} cannot be a key, since scenarios use {table}.{reserved}. Rename it.")
    for taken in actuator_keys(table):
        if taken in keys and taken not in HANDED[table]:
            raise InputError(
                f"{name}.{taken} cannot be a key, since {table}.{taken} is the actuator's. Rename it, or read the "
                "value from an attribute `actuator`."
            )
    for field in attrs.fields(block):
        if field.init and field.default is attrs.NOTHING and field.alias not in (*keys, *HANDED[table]):
            raise InputError(
                f"A scenario cannot give {name}.{field.alias}. Give it a default, or declare it as a number with "
                f'parameter("unit"). The scenario hands over only {" and ".join(HANDED[table])}, by name.'
            )


def require_attrs(block: type[Any]) -> None:
    """A scenario builds a class from its attrs fields. Whatever else would set it up must not pass unnoticed."""
    for each in block.__mro__:
        if "__attrs_attrs__" in vars(each):
            return
        if "__init__" in vars(each) and each is not object:
            raise InputError(
                f"{each.__name__} has an __init__ of its own, so a scenario cannot build it or set its keys. Decorate "
                "it with @attrs.frozen instead, or pass a finished block or a function of the road."
            )
        require_decorated(each)


def require_decorated(block: type[Any]) -> None:
    """Without the decorator, a new default has no effect, and a `parameter` is no number."""
    if "__attrs_attrs__" in vars(block) or "__init__" in vars(block):
        return
    fields = attrs.fields_dict(block) if attrs.has(block) else {}
    for name, value in vars(block).items():
        if name in fields or isinstance(value, type(attrs.field())):
            raise InputError(
                f"{block.__name__}.{name} has no effect as it stands. Decorate the class with @attrs.frozen, and "
                f"annotate the attribute, as in `{name}: float = ...`."
            )


def registered() -> dict[tuple[str, str], Registered]:
    return dict(_registered)


@attrs.frozen(eq=False)
class Kinds:
    """The kinds that one scenario knows. It carries the users' classes with it, as to a sweep's workers."""

    users: Mapping[tuple[str, str], Registered] = attrs.Factory(registered)

    def refreshed(self) -> "Kinds":
        return Kinds({**self.users, **_registered})

    def find(self, table: str, kind: object) -> type[Any] | None:
        if isinstance(kind, str):
            known = self._at_hand(table)
            if kind in known:
                return known[kind]
            if entry := _installed(table).get(kind):
                return _load(table, kind, entry)
        hint = suggestion(kind, [*self._at_hand(table), *_installed(table)])
        if table in (*HANDED, LAW) and not hint.startswith("Did you mean"):
            hint += " For a kind of your own, call register_kind first, or pass its file as --plugin."
        raise InputError(f"{table}.kind cannot be {kind!r}. {hint}")

    def knowing(self, table: str, key: str) -> list[type[Any] | None]:
        """The kinds that have `key`. Installed packages are imported only if none at hand has it."""
        at_hand = [built for built in self._at_hand(table).values() if key in keys_of(built)]
        return at_hand or [built for built in self.every(table).values() if key in keys_of(built)]

    def every(self, table: str) -> dict[str, type[Any] | None]:
        kinds = self._at_hand(table)
        for kind, entry in _installed(table).items():
            if kind in kinds:
                continue
            try:
                kinds[kind] = _load(table, kind, entry)
            except InputError as error:  # one broken package must not stop those who did not ask for it
                warnings.warn(str(error), StillwaveWarning, stacklevel=2)
        return kinds

    def _at_hand(self, table: str) -> dict[str, type[Any] | None]:
        return _ours(table) | {kind: block for (its_table, kind), block in self.users.items() if its_table == table}


def _installed(table: str) -> dict[str, importlib.metadata.EntryPoint]:
    """An entry point is named like "controller.mine"."""
    prefix = f"{table}."
    entries = importlib.metadata.entry_points(group=ENTRY_POINTS)
    return {entry.name.removeprefix(prefix): entry for entry in entries if entry.name.startswith(prefix)}


def _load(table: str, kind: str, entry: importlib.metadata.EntryPoint) -> Registered:
    try:
        register_kind(table, kind, entry.load())
    except Exception as error:
        raise InputError(
            f"{table}.kind = {kind!r} comes from the installed {entry.value}, which cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from error
    return _registered[table, kind]
