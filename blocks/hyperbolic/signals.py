"""The types of a hyperbolic system's signals."""

import math
from collections.abc import Iterable

from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.solvers.checks import InputError
from stillwave.solvers.hyperbolic.system import HyperbolicSystem


def wave_field(system: HyperbolicSystem, grid: Iterable[float] | None = None) -> SignalType:
    return SignalType.field([f"w{index + 1}" for index in range(system.size)], grid=grid, coordinates="riemann")


def command_type(system: HyperbolicSystem, actuated: str) -> SignalType:
    """U: a value for each wave that enters at the actuated end, and a scalar if there is one."""
    count = system.upstream if actuated == "outlet" else system.downstream
    if not count:
        raise InputError(f"No wave enters at the {actuated}, so an input there cannot act. Use the other end.")
    return SCALAR if count == 1 else SignalType.vector(count)


def require_whole_length(length: float, signal: SignalType) -> None:
    if signal.grid and not (signal.grid[0] == 0 and math.isclose(signal.grid[-1], length, rel_tol=1e-9)):
        raise InputError(
            f"it is made for a length of {length:g} m, but the signal spans x = {signal.grid[0]:g} to "
            f"{signal.grid[-1]:g} m. Give both blocks one length."
        )
