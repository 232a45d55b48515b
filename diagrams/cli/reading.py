"""The options that say how to read traffic data, for every command that reads some."""

import argparse
import functools
from pathlib import Path

from stillwave.diagrams.cli.options import assignment, quantity
from stillwave.diagrams.traffic.data.reader import read_traffic
from stillwave.solvers.traffic.records import TrafficData


def add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", type=Path, help="trajectories, detector series or matrices")
    group = parser.add_argument_group("how to read the files")
    add_repeatable = functools.partial(group.add_argument, action="append", default=[])
    add_repeatable("--select", metavar="KIND=NAME", help="which direction, site, day, run or lane: direction=N")
    add_repeatable("--column", metavar="ROLE=NAME", help="which column is which: speed=v")
    add_repeatable("--unit", metavar="ROLE=UNIT", help="where the header does not say: speed=mph")
    group.add_argument("--interval", metavar="QUANTITY", help="of a cell or a count, with its unit")
    group.add_argument("--spacing", metavar="QUANTITY", help="of a cell, with its unit")
    group.add_argument("--dates", choices=("day-first", "month-first"), help="how to read 01/02/2024")
    group.add_argument(
        "--reverse",
        action=argparse.BooleanOptionalAction,
        help="whether traffic runs toward lower positions (default: as the file says)",
    )
    group.add_argument("--transpose", action="store_true", help="a matrix has a row for each time")
    group.add_argument(
        "--vehicle-length", metavar="QUANTITY", help="that turns a loop's occupancy into a density (default: 6.5m)"
    )
    group.add_argument("--no-check", dest="check", action="store_false", help="do not check the data against physics")


def data_from(options: argparse.Namespace) -> TrafficData:
    return _read(options, check=options.check)


def unchecked_data_from(options: argparse.Namespace) -> TrafficData:
    return _read(options, check=False)


def _read(options: argparse.Namespace, check: bool) -> TrafficData:
    return read_traffic(
        options.files,
        columns=_assignments(options.column),
        units=_assignments(options.unit),
        interval=quantity("--interval", options.interval, "s"),
        spacing=quantity("--spacing", options.spacing, "m"),
        day_first=None if options.dates is None else options.dates == "day-first",
        select=_assignments(options.select),
        vehicle_length=quantity("--vehicle-length", options.vehicle_length, "m"),
        reverse=options.reverse,
        transpose=options.transpose,
        check=check,
    )


def _assignments(texts: list[str]) -> dict[str, str]:
    return dict(assignment(text, str) for text in texts)
