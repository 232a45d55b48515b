"""The types of a hyperbolic system's signals."""

import math
from collections.abc import Iterable

from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.solvers.checks import InputError
from stillwave.solvers.hyperbolic.system import HyperbolicSystem


def wave_field(system: HyperbolicSystem, grid: Iterable[float] | None = None) -> SignalType:
    channels = [f"w{index + 1}" for index in range(system.size)]
    return SignalType.field(channels, grid=grid, coordinates="riemann")


def command_type(system: HyperbolicSystem, actuated: str) -> SignalType:
    """U: a value for each wave that enters at the actuated end, and a scalar if there is one."""
    count = system.upstream if actuated == "outlet" else system.downstream
    if not count:
        raise InputError(f"No wave enters at the {actuated}, so an input there cannot act. Use the other end.")
    return SCALAR if count == 1 else SignalType.vector(count)


def require_whole_length(length: float, signal: SignalType) -> None:
    if not signal.grid:
        return
    start = signal.grid[0]
    end = signal.grid[-1]
    if start != 0 or not math.isclose(end, length, rel_tol=1e-9):
        raise InputError(
            f"it is made for a length of {length:g} m, but the signal spans x = {start:g} to {end:g} m. "
            "Give both blocks one length."
        )
