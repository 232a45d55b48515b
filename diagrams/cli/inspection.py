"""`stillwave inspect`."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

from stillwave.diagrams.cli.options import Commands
from stillwave.diagrams.cli.reading import add_reading, data_from, unchecked_data_from
from stillwave.diagrams.files import require_writable
from stillwave.diagrams.traffic.reports.data_summary import described
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening.findings import DoubtWarning, Finding, ImplausibleError
from stillwave.solvers.traffic.screening.plausibility import findings

_PICTURES = (".png", ".svg", ".pdf")


def register(commands: Commands) -> None:
    parser = commands.add_parser("inspect", help="show how traffic data is understood, before anything is fitted")
    add_reading(parser)
    parser.add_argument(
        "--out",
        metavar="PATH",
        type=Path,
        help="a folder, or a .png, .svg or .pdf file (default: under stillwave-out/)",
    )
    parser.set_defaults(action=show)


def show(options: argparse.Namespace) -> None:
    """Data that fails the check is described and drawn all the same, since that is how its fault is found."""
    from stillwave.diagrams.style import save_figure
    from stillwave.diagrams.traffic.reports.data_figure import data_figure

    picture = _picture(options)
    require_writable(picture.parent)
    data, found = _read(options)
    print(described(data, found if options.check else None))
    save_figure(data_figure(data, found), picture)
    print(f"\nThe data is drawn in {picture}", flush=True)
    if any(finding.impossible for finding in found):
        raise ImplausibleError(found)


def _read(options: argparse.Namespace) -> tuple[TrafficData, Sequence[Finding]]:
    """Some checks need the file's own columns, so a file that fails is read a second time."""
    try:
        with warnings.catch_warnings(action="ignore", category=DoubtWarning):  # the description has them
            data = data_from(options)
    except ImplausibleError as error:
        return unchecked_data_from(options), error.found
    return data, findings(data) if options.check else []


def _picture(options: argparse.Namespace) -> Path:
    out: Path = options.out or Path("stillwave-out", options.files[0].stem)
    is_file = options.out and out.suffix.lower() in _PICTURES
    return out if is_file else out / "inspection.png"
