"""What can go wrong with a diagram."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from stillwave.solvers.checks import InputError, StillwaveWarning

if TYPE_CHECKING:
    from stillwave.diagrams.results.result import Result


class WiringError(InputError):
    """The diagram cannot be wired or run as it stands."""


class SimulationError(RuntimeError):
    """A block failed during a run. `result` holds everything up to that instant.

    `diverged` tells a signal that stopped being finite from any other failure.
    """

    result: "Result"
    diverged = False


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For runs whose caveats are reported another way."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StillwaveWarning)
        yield
