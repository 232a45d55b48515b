"""`stillwave calibrate`."""

import argparse
import functools
from pathlib import Path

from stillwave.diagrams.cli.options import Commands, assignment
from stillwave.diagrams.files import require_writable
from stillwave.diagrams.traffic.data.reader import read_traffic
from stillwave.diagrams.traffic.studies.calibration import calibrate
from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.records import TrafficData


def register(commands: Commands) -> None:
    parser = commands.add_parser("calibrate", help="fit the model to traffic data, and write a scenario")
    parser.add_argument("files", nargs="+", metavar="FILE", type=Path, help="trajectories, detector series or matrices")
    parser.add_argument("--out", type=Path, default=Path("road.toml"), help="the scenario; its figure goes beside it")
    parser.add_argument("--length", metavar="QUANTITY", help="of the road, with its unit")
    parser.add_argument("--width", metavar="QUANTITY", help="of the road, with its unit")
    parser.add_argument("--interval", metavar="QUANTITY", help="of a cell or a count, with its unit")
    parser.add_argument("--spacing", metavar="QUANTITY", help="of a cell, with its unit")
    add_repeatable = functools.partial(parser.add_argument, action="append", default=[])
    add_repeatable("--area", metavar="CLASS=AREA", help="of one vehicle: trucks=30m^2")
    add_repeatable("--column", metavar="ROLE=NAME", help="which column is which: speed=v")
    add_repeatable("--unit", metavar="ROLE=UNIT", help="where the header does not say: speed=mph")
    parser.add_argument("--dates", choices=("day-first", "month-first"), help="how to read 01/02/2024")
    parser.set_defaults(action=fit)


def fit(options: argparse.Namespace) -> None:
    from stillwave.diagrams.style import save_figure

    if options.out.suffix.lower() != ".toml":
        raise InputError(f"--out must name a .toml file, such as road.toml; got {options.out}.")
    require_writable(options.out.parent)
    areas = {name: parse_quantity(f"--area {name}", value, "m^2") for name, value in map(assignment, options.area)}
    length = _quantity("--length", options.length, "m")
    width = _quantity("--width", options.width, "m")

    calibration = calibrate(_read(options), length=length, width=width, areas=areas)
    calibration.save(options.out)
    print(calibration)
    picture = options.out.with_suffix(".png")
    save_figure(calibration.plot(), picture)
    print(f"The scenario is {options.out}, and the fit is drawn in {picture}")


def _read(options: argparse.Namespace) -> TrafficData:
    return read_traffic(
        options.files,
        columns=dict(assignment(text, str) for text in options.column),
        units=dict(assignment(text, str) for text in options.unit),
        interval=_quantity("--interval", options.interval, "s"),
        spacing=_quantity("--spacing", options.spacing, "m"),
        day_first=None if options.dates is None else options.dates == "day-first",
    )


def _quantity(flag: str, written: str | None, unit: str) -> float | None:
    return None if written is None else parse_quantity(flag, written, unit)
