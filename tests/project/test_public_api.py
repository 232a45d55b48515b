"""What is released keeps working: every recorded line must still be true. Run this file to print today's lines."""

import argparse
import inspect
import re
from pathlib import Path

import attrs

from stillwave import blocks, diagrams, solvers
from stillwave.blocks import Input, Output, RampMeter
from stillwave.blocks.ports import Port
from stillwave.diagrams.cli import build_parser
from stillwave.diagrams.traffic.scenarios.checked import InflowTable, RunSettings
from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.kinds import BUILT_IN, LAW, LAWS
from stillwave.solvers.hyperbolic.kernels import ControllerKernels, ObserverKernels
from stillwave.solvers.traffic.riemann import RiemannForm
from support import RETURNED

RECORD = Path(__file__).parent.parent / "data" / "public_api.txt"
PLAIN = (type(None), int, float, str, tuple)


def parameters(name, function):
    """One line each, so that adding an optional one at the end breaks no line."""
    listed = [each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls")]
    yield f"{name} requires ({', '.join(each.name for each in listed if each.default is each.empty)})"
    for place, each in enumerate(listed):
        default = (
            ""
            if each.default is each.empty
            else f" = {each.default!r}"
            if isinstance(each.default, PLAIN)
            else " = ..."
        )
        yield f"{name} takes {each.name}{default}" + f" at {place}" * (each.kind != each.KEYWORD_ONLY)


def members(name, kind):
    inherited = set() if kind is blocks.Block or not issubclass(kind, blocks.Block) else set(dir(blocks.Block))
    fields = {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    for member in sorted({*dir(kind), *vars(kind).get("__annotations__", ())} - inherited - set(dir(Exception))):
        value = inspect.getattr_static(kind, member, None)
        if isinstance(value, Input | Output):
            yield f"{name} has the {type(value).__name__.lower()} {member}"
        elif not member.startswith("_") or member in ("__call__", "__getitem__"):
            method = (
                inspect.isroutine(getattr(kind, member, None))
                and member not in fields
                and not hasattr(value, "attrname")
            )
            yield from parameters(f"{name}.{member}", getattr(kind, member)) if method else [f"{name} has {member}"]


def public_api():
    for package in (solvers, blocks, diagrams):
        for name in package.__all__:
            value, full = getattr(package, name), f"{package.__name__.rpartition('.')[2]}.{name}"
            yield f"{full} exists"
            if name not in RETURNED and not (inspect.isclass(value) and issubclass(value, Exception)):
                yield from parameters(full, value)
            if inspect.isclass(value):
                yield from members(full, value)
    for kind in (ControllerKernels, ObserverKernels, RiemannForm, Port):
        yield from members(kind.__name__, kind)

    tables = {
        "road": solvers.Freeway,
        "classes.*": solvers.VehicleClass,
        "meter": RampMeter,
        "inflow": InflowTable,
        "run": RunSettings,
    }
    for section in [section for section in BUILT_IN if section not in tables]:
        tables |= {f"{section}[{kind}]": built for kind, built in BUILT_IN[section].items()}
    tables |= {"advice": blocks.ConnectedVehicles, "speed_limit": blocks.SpeedLimits}
    for table, built in tables.items():
        yield f"scenario has {table}"
        yield from (f"scenario has {table}.{key}" for key in keys_of(built))
    law_keys = (key for law in LAWS.values() for key in keys_of(law))
    yield from (f"scenario has classes.*.{key}" for key in (LAW, *law_keys))
    yield "scenario has caveats"
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        yield from (
            f"stillwave {command} takes {(action.option_strings or [action.dest])[-1]}" for action in parser._actions
        )


def test_nothing_recorded_is_broken():
    assert not set(RECORD.read_text().splitlines()) - set(public_api())


def test_everything_public_is_recorded():
    assert not set(public_api()) - set(RECORD.read_text().splitlines())


def test_the_manual_names_every_block_and_scenario_key():
    docs = {page.stem: page.read_text("utf-8") for page in RECORD.parents[2].glob("docs/*.md")}
    assert not [name for name in blocks.__all__ if name not in docs["blocks"]]
    rows = [line.replace("`", " ").replace(",", " ").split("|")[1:] for line in docs["scenarios"].splitlines()]
    named = {
        f"scenario has {table.replace('NAME', '*')}{kind}.{key}"
        for tables, kinds, _, keys, _ in (row for row in rows if len(row) == 5)
        for table in tables.split()
        for kind in ["", *(f"[{kind}]" for kind in kinds.split())]
        for key in keys.replace(":", " ").split()
    }
    assert not [line for line in public_api() if re.fullmatch(r"scenario has \S+\.\w+", line) and line not in named]


if __name__ == "__main__":
    print(*public_api(), sep="\n")
