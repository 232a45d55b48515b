"""How a metric is shown to people."""

from typing import NamedTuple


class Display(NamedTuple):
    """`factor` turns the SI value into `unit`."""

    heading: str
    unit: str = ""
    factor: float = 1.0
