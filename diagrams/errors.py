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
    """The diagram cannot be wired or run as it stands. The message names the ports and the mend.

    A wrong type, a second driver and an algebraic loop are refused by the `connect` that makes them, and an open input
    when the run starts. It is an `InputError`, and so a `ValueError`.

    Example:
        >>> from stillwave.blocks import Gain
        >>> from stillwave.diagrams import Diagram, WiringError
        >>> gain = Gain(0.5)
        >>> try:
        ...     Diagram().connect(gain.output, gain.input)
        ... except WiringError as error:
        ...     print(error)
        Algebraic loop: gain.input -> gain.output -> gain.input. ...
    """


class SimulationError(RuntimeError):
    """A run broke off: a block raised, a signal stopped being finite, or resets piled up.

    The message names the block or port, and the time. It is a `RuntimeError`.

    Attributes:
        result: The `Result`, with everything up to that instant.
        diverged: Whether a signal overflowed or stopped being finite, as opposed to any other failure.

    Example:
        >>> from stillwave.blocks import Function
        >>> from stillwave.diagrams import Diagram, SimulationError
        >>> diagram = Diagram()
        >>> diagram.add(Function(lambda t: 1 / (2 - t), name="pole"))
        >>> try:
        ...     diagram.run(until=3, step=1)
        ... except SimulationError as error:
        ...     print(error)
        ...     print(error.result["pole.output"].values.tolist())
        pole.output failed at t = 2 s: ZeroDivisionError: ...
        [0.5, 1.0]
    """

    result: "Result"
    diverged = False


@contextlib.contextmanager
def quietly(but: str | None = None) -> Iterator[None]:
    """For runs whose caveats are reported another way. Those with the words `but` cannot wait, and get through."""
    silenced = f"(?!.*{re.escape(but)})" if but else ""  # an empty pattern matches every message
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", silenced, StillwaveWarning)
        yield
