"""Rough computing times, so that a long wait is announced before it starts. They are those of one core of a laptop."""

from collections.abc import Callable

FORECAST = " will take about "  # the words by which such a warning is known
_LONG_WAIT = 15.0  # seconds
_FINE_GRID = 10_000  # states; on fewer, a run is slow only because it is long
_FLOPS = 3e10  # in dense products
_SECONDS_PER_ENTRY = 1e-9  # of a sparse matrix
_BYTES_PER_NUMBER = 8


def announce(warn: Callable[[str], None], seconds: float, task: str, mend: str) -> None:
    if seconds >= _LONG_WAIT:
        warn(f"{task}{FORECAST}{_in_words(seconds)}. {mend}")


def announce_steps(warn: Callable[[str], None], waves: int, cells: int, steps: float) -> None:
    if waves * cells >= _FINE_GRID:
        task = f"making {steps:,.0f} steps on {cells:,} cells"
        gigabytes = 1000 * _BYTES_PER_NUMBER * waves * cells / 1e9
        mend = f"A thousand frames of such a field take {gigabytes:.2g} GB. Half the cells take a quarter of the time."
        announce(warn, steps * step_seconds(waves, cells), task, mend)


def step_seconds(waves: int, cells: int) -> float:
    """For one sparse step, which mixes every wave with four nodes of every other."""
    return _SECONDS_PER_ENTRY * cells * 4 * waves**2


def dense_seconds(states: int, products: float) -> float:
    """For so many products of two square matrices."""
    return products * 2 * states**3 / _FLOPS


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"
