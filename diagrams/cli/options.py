"""Options that several commands share."""

import argparse
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from stillwave.diagrams.cli.plugins import load_plugin
from stillwave.diagrams.files import require_writable
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, load_scenario
from stillwave.diagrams.traffic.scenarios.source import legible
from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import InputError

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help="a TOML file, or a built-in name such as 'paper'")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="change a key: --set observer.kind=inlet meter.delay=5s",
    )
    parser.add_argument(
        "--plugin",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="run a Python file that registers kinds of your own; it may be given several times",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, help="where to write (default: under stillwave-out/)")


def scenario_from(options: argparse.Namespace) -> Scenario:
    for path in options.plugin:
        load_plugin(path)
    return load_scenario(options.scenario, dict(map(assignment, options.set)))


def value_of(text: str) -> Any:
    """A TOML value if the text is one, else the text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def assignment(text: str, read: Callable[[str], Any] = value_of) -> tuple[str, Any]:
    key, equals, value = legible(text).partition("=")
    if not (equals and key.strip()):
        raise InputError(
            f"Expected KEY=VALUE, but got {text!r}. Put a value with a space in quotes: 'meter.delay=5 s'."
        )
    return key.strip(), read(value.strip())


def quantity(flag: str, written: str | None, unit: str) -> float | None:
    return None if written is None else parse_quantity(flag, written, unit)


def split_list(text: str) -> list[str]:
    """At the commas that are not inside square brackets."""
    return re.split(r",(?![^[]*\])", text)


def out_folder(options: argparse.Namespace) -> Path:
    name = Path(getattr(options, "scenario", "demo")).stem
    folder: Path = options.out or Path("stillwave-out", name)
    require_writable(folder)
    return folder
