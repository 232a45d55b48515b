"""Options that several commands share."""

import argparse
import re
import tempfile
import tomllib
from pathlib import Path
from typing import Any, TypeAlias

from stillwave.diagrams.scenarios.scenario import Scenario, load_scenario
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


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, help="where to write (default: under stillwave-out/)")


def scenario_from(options: argparse.Namespace) -> Scenario:
    return load_scenario(options.scenario, dict(map(assignment, options.set)))


def assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(
            f"Expected KEY=VALUE, but got {text!r}. Put a value with a space in quotes: 'meter.delay=5 s'."
        )
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def split_list(text: str) -> list[str]:
    """At the commas that are not inside square brackets."""
    return re.split(r",(?![^[]*\])", text)


def out_folder(options: argparse.Namespace, name: str) -> Path:
    folder: Path = options.out or Path("stillwave-out", name)
    require_writable(folder)
    return folder


def require_writable(folder: Path) -> None:
    """Try a folder before any long work is done for it, without making it."""
    try:
        tempfile.TemporaryFile(dir=next(each for each in (folder, *folder.parents) if each.exists())).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another place with --out.") from None
