"""Announces a run that a fine grid makes slow."""

from stillwave.blocks.block import Setup
from stillwave.solvers.hyperbolic.effort import announce_steps


def announce_run(setup: Setup, waves: int, cells: int) -> None:
    """For a block that steps so many waves on so many cells, each time that it fires."""
    if setup.surroundings:
        announce_steps(setup.warn, waves, cells, setup.surroundings.until / setup.step)
