"""A wiring as its blocks may see it: each knows what drives it, across the borders of subsystems."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import attrs

from stillwave.blocks.block import Block, Place, Source
from stillwave.blocks.hyperbolic.ends import check_ends, ends_of
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import InputError


class Wired(Protocol):
    """As much of a `Wiring` as it takes to follow its wires."""

    @property
    def blocks(self) -> Mapping[str, Block]: ...

    @property
    def drivers(self) -> Mapping[str, str]: ...

    @property
    def with_ends(self) -> Sequence[str]: ...


@attrs.frozen(eq=False)
class Enclosure(Block):
    """A block with wired blocks inside. There, its input `x` is a source with the address ".x".

    sources: for each of its outputs, the address of the inner output that it shows.
    """

    inner: Wired = attrs.field(repr=False)
    sources: Mapping[str, str]


def place_of(wiring: Wired, name: str, around: Place | None = None) -> Place:
    """`around` is the subsystem that `wiring` is the inside of."""

    def driver(port: str) -> Source | None:
        address = wiring.drivers.get(f"{name}.{port}")
        return None if address is None else _source(wiring, address, around)

    full_name = f"{around.name}.{name}" if around else name
    return Place(full_name, wiring.blocks[name], driver)


def has_ends(block: Block) -> bool:
    """Whether the block, or one inside it, is built for one end of a plant."""
    if isinstance(block, Enclosure):
        return bool(block.inner.with_ends)
    return ends_of(block) is not None


def require_matching_ends(wiring: Wired, source: str, target: str) -> None:
    """Refuse the wire just laid if it puts a design on the wrong end of its plant."""
    try:
        for place in _places_with_ends(wiring, None):
            check_ends(place)
    except InputError as error:
        raise WiringError(f"Cannot connect {source} to {target}: {error}") from None


def _places_with_ends(wiring: Wired, around: Place | None) -> Iterator[Place]:
    for name in wiring.with_ends:
        place = place_of(wiring, name, around)
        if isinstance(place.block, Enclosure):
            yield from _places_with_ends(place.block.inner, place)
        else:
            yield place


def _source(wiring: Wired, address: str, around: Place | None) -> Source | None:
    name, _, port = address.rpartition(".")
    if not name:  # an exposed input
        return around.driver(port) if around else None
    place = place_of(wiring, name, around)
    if isinstance(place.block, Enclosure):
        return _source(place.block.inner, place.block.sources[port], place)
    return Source(place, port)
