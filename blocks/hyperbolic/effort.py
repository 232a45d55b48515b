"""Announces a run that a fine grid makes slow."""

from collections.abc import Callable

from stillwave.blocks.block import Place, Setup, Surroundings
from stillwave.blocks.hyperbolic.ends import plants_seen_from
from stillwave.solvers.hyperbolic.effort import announce_steps


def announce_run(setup: Setup, waves: int, cells: int) -> None:
    """For a block that steps so many waves on so many cells, each time that it fires."""
    if setup.surroundings:
        announce_steps(setup.warn, waves, cells, setup.surroundings.until / setup.step)


def announce_plants(setup: Setup) -> None:
    """Say now what the plants that a design reads will say, so that their warning does not wait for the design."""
    around = setup.surroundings
    if around is None:
        return
    for plant in plants_seen_from(around.place):
        field = next(iter(plant.block.output_types({}).values()))
        waves, nodes = field.shape
        step = getattr(plant.block, "step", None) or around.step
        announce_steps(_in_the_name_of(plant, around), waves, nodes - 1, around.until / step)


def _in_the_name_of(place: Place, around: Surroundings) -> Callable[[str], None]:
    return lambda text: around.warn(f"{place.name}: {text}")
