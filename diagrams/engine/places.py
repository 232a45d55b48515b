"""A wiring as its blocks may see it: each knows what drives it, across the borders of subsystems."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from stillwave.blocks.block import Block
from stillwave.blocks.hyperbolic.ends import check_ends, ends_of
from stillwave.blocks.surroundings import Place, Source
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import InputError

if TYPE_CHECKING:
    from stillwave.diagrams.engine.subsystem import Subsystem
    from stillwave.diagrams.engine.wiring import Wiring


def place_of(wiring: "Wiring", name: str, around: Place | None = None) -> Place:
    """`around` is the subsystem that `wiring` is the inside of."""

    def driver(port: str) -> Source | None:
        address = wiring.drivers.get(f"{name}.{port}")
        return None if address is None else _source(wiring, address, around)

    return Place(f"{around.name}.{name}" if around else name, wiring.blocks[name], driver)


def has_ends(block: Block) -> bool:
    """Whether the block, or one inside it, is built for one end of a plant."""
    subsystem = _as_subsystem(block)
    return bool(subsystem.inner.with_ends if subsystem else ends_of(block))


def require_matching_ends(wiring: "Wiring", source: str, target: str) -> None:
    """Refuse the wire just laid if it puts a design on the wrong end of its plant."""
    try:
        for place in _places_with_ends(wiring, None):
            check_ends(place)
    except InputError as error:
        raise WiringError(f"Cannot connect {source} to {target}: {error}") from None


def _places_with_ends(wiring: "Wiring", around: Place | None) -> Iterator[Place]:
    for name in wiring.with_ends:
        place = place_of(wiring, name, around)
        subsystem = _as_subsystem(place.block)
        yield from _places_with_ends(subsystem.inner, place) if subsystem else [place]


def _source(wiring: "Wiring", address: str, around: Place | None) -> Source | None:
    name, _, port = address.rpartition(".")
    if not name:  # an exposed input
        return around.driver(port) if around else None
    place = place_of(wiring, name, around)
    subsystem = _as_subsystem(place.block)
    return _source(subsystem.inner, subsystem.sources[port], place) if subsystem else Source(place, port)


def _as_subsystem(block: Block) -> "Subsystem | None":
    from stillwave.diagrams.engine.subsystem import Subsystem  # which is itself built on Wiring

    return block if isinstance(block, Subsystem) else None
