"""What can go wrong with a diagram."""

import contextlib
import re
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
def quietly(but: str | None = None) -> Iterator[None]:
    """For runs whose caveats are reported another way. Those with the words `but` cannot wait, and get through."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?!.*{re.escape(but)})" if but else "", StillwaveWarning)
        yield
