"""What a block can find out about the diagram around it. Designs use it to check themselves against their plant."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs

if TYPE_CHECKING:
    from stillwave.blocks.block import Block


@attrs.frozen
class Place:
    """A block where it stands in a diagram. `name` is its full, dotted name; subsystems are looked through.

    driver: from the name of an input to the output that drives it, or None while it is open.
    """

    name: str
    block: "Block" = attrs.field(eq=False)
    driver: "Callable[[str], Source | None]" = attrs.field(eq=False, repr=False)


@attrs.frozen
class Source:
    """An output of a block in a diagram."""

    place: Place
    port: str


@attrs.frozen
class Surroundings:
    """The run that a block is set up for: the block's own `place`, the diagram's `step`, and the run's end time.

    warn: as in `Setup`, but without the block's name in front. The same words are passed on only once.
    """

    place: Place
    step: float
    until: float
    warn: Callable[[str], None]
