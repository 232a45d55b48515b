"""`stillwave calibrate`."""

import argparse
from pathlib import Path

from stillwave.diagrams.cli.options import Commands, assignment
from stillwave.diagrams.files import require_writable
from stillwave.diagrams.traffic.data.reader import read_traffic
from stillwave.diagrams.traffic.studies.calibration import calibrate
from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import InputError


def register(commands: Commands) -> None:
    parser = commands.add_parser("calibrate", help="fit the model to traffic data, and write a scenario")
    parser.add_argument("files", nargs="+", metavar="FILE", type=Path, help="trajectories, detector series or matrices")
    parser.add_argument("--out", type=Path, default=Path("road.toml"), help="the scenario; its figure goes beside it")
    for flag, meaning in (
        ("length", "of the road"),
        ("width", "of the road"),
        ("interval", "of a cell or a count"),
        ("spacing", "of a cell"),
    ):
        parser.add_argument(f"--{flag}", metavar="QUANTITY", help=f"{meaning}, with its unit")
    for flag, form, meaning in (
        ("area", "CLASS=AREA", "of one vehicle: trucks=30m^2"),
        ("column", "ROLE=NAME", "which column is which: speed=v"),
        ("unit", "ROLE=UNIT", "where the header does not say: speed=mph"),
    ):
        parser.add_argument(f"--{flag}", metavar=form, action="append", default=[], help=meaning)
    parser.add_argument("--dates", choices=("day-first", "month-first"), help="how to read 01/02/2024")
    parser.set_defaults(action=fit)


def fit(options: argparse.Namespace) -> None:
    from stillwave.diagrams.style import save_figure

    def quantity(flag: str, unit: str) -> float | None:
        written = getattr(options, flag)
        return None if written is None else parse_quantity(f"--{flag}", written, unit)

    if options.out.suffix.lower() != ".toml":
        raise InputError(f"--out must name a .toml file, such as road.toml; got {options.out}.")
    require_writable(options.out.parent)
    areas = {name: parse_quantity(f"--area {name}", value, "m^2") for name, value in map(assignment, options.area)}
    length, width = quantity("length", "m"), quantity("width", "m")
    data = read_traffic(
        options.files,
        columns=dict(assignment(each, str) for each in options.column),
        units=dict(assignment(each, str) for each in options.unit),
        interval=quantity("interval", "s"),
        spacing=quantity("spacing", "m"),
        day_first=options.dates and options.dates == "day-first",
    )
    calibration, picture = calibrate(data, length=length, width=width, areas=areas), options.out.with_suffix(".png")
    calibration.save(options.out)
    print(calibration)
    save_figure(calibration.plot(), picture)
    print(f"The scenario is {options.out}, and the fit is drawn in {picture}")
