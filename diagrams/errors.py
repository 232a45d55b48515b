"""What can go wrong with a diagram."""

from typing import TYPE_CHECKING

from stillwave.solvers.checks import InputError

if TYPE_CHECKING:
    from stillwave.diagrams.results.result import Result


class WiringError(InputError):
    """The diagram cannot be wired or run as it stands."""


class SimulationError(RuntimeError):
    """A block failed during a run. `result` holds everything up to that instant."""

    result: "Result"
