"""What a scheme's numerical diffusion hides from a quadratic cost.

On a grid, a rough wave fades as it travels, and neighbouring inputs blend. An optimal design finds that out: it sends
sharp pulses, and undoes each with the next. The PDE carries both pulses to the far end, and so does a finer grid, on
which such a design diverges. Charging for all that fades takes the trick's profit away.
"""

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.hyperbolic.system import HyperbolicSystem
from stillwave.solvers.hyperbolic.transport import Sparse


def diffusion_cost(grid: Discretisation, step: float, state_cost: Array) -> Array:
    """The cost of one step's diffusion, as a quadratic form in [w, U]; add it to `w state_cost w`.

    With T the transport, a step should leave the squares `T (w^2)`, and leaves `(T w)^2`. The difference is charged
    with all that it would still have cost. It is zero for straight lines, and of fourth order for smooth waves.
    """
    from scipy import sparse

    transport = grid.transport(step)
    worth = _cost_to_go(grid, step, transport, np.diag(state_cost))
    due = sparse.diags_array(np.asarray(transport.T @ worth, dtype=float))
    left = transport.T @ sparse.diags_array(worth) @ transport
    with_ends_set = sparse.csr_array(sparse.hstack(grid.boundaries()))
    return np.asarray((with_ends_set.T @ (due - left) @ with_ends_set).toarray())


def _cost_to_go(grid: Discretisation, step: float, transport: Sparse, cost: Array) -> Array:
    """What a unit of w^2, just transported to a node, costs until it reaches the actuated end.

    Rough waves do not drive each other. Each grows by its own coupling, and is reflected at the other end.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    system = grid.system
    reflection = attrs.evolve(grid, system=_absorbing(system, grid.actuated)).boundaries().closure
    own_rates = np.diagonal(system.coupling_at(grid.x), axis1=1, axis2=2).T.ravel()
    finish_step = reflection.power(2) @ sparse.diags_array(np.exp(2 * step * own_rates))
    whole_step = finish_step @ transport
    from_step_start = spsolve(sparse.csc_array(sparse.eye_array(len(cost)) - whole_step.T), cost)
    return np.asarray(finish_step.T @ from_step_start)


def _absorbing(system: HyperbolicSystem, end: str) -> HyperbolicSystem:
    if end == "inlet":
        return attrs.evolve(system, inlet=np.zeros_like(system.inlet))
    return attrs.evolve(system, outlet=np.zeros_like(system.outlet))
