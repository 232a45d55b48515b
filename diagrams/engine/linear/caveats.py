"""A diagram's slopes at a point, and what a user must be told of a model that is made from them."""

import contextlib
import functools
import warnings

import numpy as np

from stillwave.diagrams.engine.linear.differences import jacobian
from stillwave.diagrams.engine.linear.equations import Equations
from stillwave.diagrams.engine.linear.stand_ins import Pade
from stillwave.diagrams.engine.linear.trimming import unread_states
from stillwave.diagrams.errors import SimulationError, WiringError
from stillwave.solvers.checks import Array, StillwaveWarning


def slopes(equations: Equations, point: Array, mask: int) -> Array:
    """The Jacobian of an instant at which the clocks of `mask` strike. A jump is refused, and a bend warned of."""
    found = jacobian(functools.partial(equations.stacked, mask=mask), point)
    if found.jumps:
        name = equations.variables.at(found.jumps[0]).name
        raise WiringError(
            f"The diagram jumps as {name} passes this point, so it has no linear model there. Choose a point off the "
            "switch, or replace the switch by a smooth law."
        )
    if found.bends:
        name = equations.variables.at(found.bends[0]).name
        _warn(
            f"The diagram bends as {name} passes this point, as it does on a limit. The model has the mean of the two "
            "slopes; a point to one side gives that side's."
        )
    return found.matrix


def warn_of_unrest(equations: Equations, point: Array, responses: Array) -> None:
    """Unless its slopes stay as they are, a diagram that starts off its equilibrium soon leaves its model behind."""
    states = equations.variables.states()
    change = equations.unrest(point)[: len(states)]
    terms = np.abs(responses[states]) @ np.maximum(np.abs(point), 1e-3)
    moving = np.abs(change) > 1e-9 * terms
    if moving.any():
        moving &= ~unread_states(equations, point)
    if moving.any() and not _holds_further_off(equations, point, responses):
        name = equations.variables.at(states[moving][0]).name
        _warn(
            f"The diagram does not start at an equilibrium: {name} is moving. The model holds only for that moment. "
            "Pass about=diagram.trim(), or the point that you mean."
        )


def warn_of_resets(equations: Equations, point: Array) -> None:
    slots = equations.settled(point)
    for crossing in equations.crossings:
        if crossing.makes_a_state_jump and (crossing.values(slots) <= 0).any():
            _warn(f"{crossing.name} is right on a limit or a reset at this point. The model leaves that out.")


def warn_of_approximations(equations: Equations) -> None:
    for name, block in equations.plan.wiring.blocks.items():
        if isinstance(block, Pade):
            _warn(
                f"{name} has no state space of fixed size. It stands as Pade's approximation of order {block.order}, "
                f"which is good to 1 % up to {block.good_up_to():.3g} rad/s. Pass `pade=` to choose the order."
            )


def _holds_further_off(equations: Equations, point: Array, responses: Array) -> bool:
    """Whether the model is still right when each state has moved by up to a tenth of its size."""
    states = equations.variables.states()
    sizes = np.maximum(np.abs(point[states]), 1.0)
    moved = point.copy()
    moved[states] += 0.1 * np.cos(np.arange(len(states))) * sizes
    expected = responses @ (moved - point)
    with contextlib.suppress(SimulationError):
        return np.allclose(equations.stacked(moved) - equations.stacked(point), expected, rtol=1e-6, atol=1e-9)
    return False


def _warn(message: str) -> None:
    warnings.warn(message, StillwaveWarning, stacklevel=5)  # at the line that called `Diagram.linearise`
