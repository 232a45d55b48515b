"""`stillwave calibrate`."""

import argparse
from pathlib import Path

from stillwave.diagrams.cli.options import Commands, assignment, quantity
from stillwave.diagrams.cli.reading import add_reading, data_from
from stillwave.diagrams.files import require_writable
from stillwave.diagrams.traffic.studies.calibration import calibrate
from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.calibration.fitted_road import LAWS


def register(commands: Commands) -> None:
    parser = commands.add_parser("calibrate", help="fit the model to traffic data, and write a scenario")
    add_reading(parser)
    parser.add_argument("--out", type=Path, default=Path("road.toml"), help="the scenario; its figure goes beside it")
    parser.add_argument("--length", metavar="QUANTITY", help="of the road, with its unit")
    parser.add_argument("--width", metavar="QUANTITY", help="of the road, with its unit")
    parser.add_argument(
        "--area", metavar="CLASS=AREA", action="append", default=[], help="of one vehicle: trucks=30m^2"
    )
    parser.add_argument("--law", choices=LAWS, help="the speed law; by default, the one that fits")
    parser.set_defaults(action=fit)


def fit(options: argparse.Namespace) -> None:
    from stillwave.diagrams.style import save_figure

    if options.out.suffix.lower() != ".toml":
        raise InputError(f"--out must name a .toml file, such as road.toml; got {options.out}.")
    require_writable(options.out.parent)
    areas = {name: parse_quantity(f"--area {name}", value, "m^2") for name, value in map(assignment, options.area)}
    length = quantity("--length", options.length, "m")
    width = quantity("--width", options.width, "m")

    calibration = calibrate(data_from(options), length=length, width=width, areas=areas, law=options.law)
    calibration.save(options.out)
    picture = options.out.with_suffix(".png")
    save_figure(calibration.plot(), picture)
    print(calibration)
    print(f"The scenario is {options.out}, and the fit is drawn in {picture}")
