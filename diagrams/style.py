"""What all figures share: colours that colour-blind readers tell apart, display units, and plain-text labels."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from stillwave.diagrams.files import PathLike, writing

# The palette of Okabe and Ito. Line styles double the colours.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
SKY_BLUE = "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", "#E69F00", SKY_BLUE, "#000000")
_DASHES = ("-", "--", "-.", ":")


class DisplayUnit(NamedTuple):
    """A value in SI units, times `factor`, is in `unit`."""

    unit: str
    factor: float


_CUSTOMARY = {
    "veh/m": DisplayUnit("veh/km", 1000.0),
    "veh/s": DisplayUnit("veh/h", 3600.0),
    "m/s": DisplayUnit("km/h", 3.6),
}


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def display_units(units: tuple[str, ...]) -> list[DisplayUnit]:
    """How to show each channel. Signals that count vehicles are shown in km and h."""
    counts_vehicles = any(unit.startswith("veh") for unit in units)
    customary = _CUSTOMARY if counts_vehicles else {}
    return [customary.get(unit, DisplayUnit(unit, 1.0)) for unit in units]


def plain(text: str) -> str:
    """Text that matplotlib shows as it is: it reads `$` as mathematics, and hides labels that start with `_`."""
    if text.startswith("_"):
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")


def axis_label(text: str, unit: str) -> str:
    return plain(f"{text} ({unit})" if unit else text)


def new_figure(width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """Render a figure as "png" or "svg", and free it."""
    metadata = {"Date": None} if kind == "svg" else None  # with no date, equal figures give equal bytes
    try:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=110, metadata=metadata)
        return buffer.getvalue()
    finally:
        plt.close(figure)


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = Path(path).suffix.removeprefix(".")
    content = figure_bytes(figure, kind)
    with writing(path) as file:
        file.write(content)
