"""Backstepping designs: the kernels of a controller or an observer at either end.

The solver knows one case, a controller at the outlet. A controller at the inlet is that of the mirrored system, and an
observer is the controller of the adjoint.
"""

import warnings
from collections.abc import Callable

from stillwave.solvers.checks import InputError, Number, StillwaveWarning
from stillwave.solvers.hyperbolic.control_law import ControllerKernels
from stillwave.solvers.hyperbolic.marching import solve_kernels
from stillwave.solvers.hyperbolic.observer_gains import ObserverKernels
from stillwave.solvers.hyperbolic.series import Solution
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem, mirrored, mirrored_adjoint

__all__ = [
    "ControllerKernels",
    "ObserverKernels",
    "controller_kernels",
    "design_controller",
    "design_observer",
    "observer_kernels",
]

TOLERANCE = 1e-8
_FOR_SIMULATION = 1e-4  # a simulation's grid is far less accurate than this tolerance


def controller_kernels(
    system: HyperbolicSystem, *, end: str = "outlet", tolerance: float = TOLERANCE
) -> ControllerKernels:
    r"""Design the backstepping controller that brings a system to rest in its settling time.

    Let :math:`\mu` be the diagonal matrix of the upstream speeds' magnitudes, the paper's :math:`\Lambda^-`. For an
    input at the outlet, the kernels :math:`H = [K \mid L]` of :math:`\beta = w^- - \int_0^x H w \, d\xi` solve

    .. math::
        \mu(x) H_x - (H \Lambda(\xi))_\xi = H \Sigma(\xi) - \Omega(x) H, \qquad
        H_{ij}(x, x) (\lambda_j + \mu_i) = \Omega_{ij} - \Sigma_{ij}, \qquad
        H(x, 0) \Lambda(0) \begin{bmatrix} Q \\ I \end{bmatrix} = 0

    Here i runs over the upstream states and j over all, both numbered as in :math:`\Sigma`. The product
    :math:`\Omega H` takes only the upstream columns of :math:`\Omega`.

    :math:`\Omega_{ij}`, the target's coupling, is 0 where state j runs downstream or is slower than i, and is
    :math:`\Sigma_{ij}` where their speeds are equal. With one upstream state this is the paper's design. The number of
    states, times the most actuated ones that share a speed, may be up to 20.

    Args:
        system: The plant.
        end: Where the input acts, "outlet" or "inlet". It adds to every wave that enters there.
        tolerance: The error to reach, relative to the kernels' largest value; above 0 and at most 1. Coefficients that
            are very stiff or not smooth can put it out of reach. A `StillwaveWarning` then gives the error reached.

    Returns:
        The `ControllerKernels`: their values, the control law, the transformation and an estimate of the error.

    Raises:
        InputError: If no wave enters at `end`, if there are too many states, or if the kernels overflow.

    Example:
        On the diagonal, :math:`K = -\Sigma_{21} / (\lambda + \mu) = -1 / 2.2`.

        >>> from stillwave.solvers import HyperbolicSystem, controller_kernels
        >>> system = HyperbolicSystem(1.0, [1.5, -0.7], [[0, 2], [1, 0]], inlet=[[0.8]], outlet=[[0.0]])
        >>> kernels = controller_kernels(system)
        >>> round(float(kernels(0.5, 0.5)[0, 0]), 6)
        -0.454545
        >>> kernels.error < 1e-8
        True
    """
    return design_controller(system, end, _warn, tolerance)


def observer_kernels(system: HyperbolicSystem, *, end: str = "inlet", tolerance: float = TOLERANCE) -> ObserverKernels:
    r"""Design the backstepping observer that rebuilds a system's state, in its settling time, from one end.

    The observer copies the plant, reflects the measured waves at the sensor's end, and adds a multiple of their error.
    For a sensor at the inlet, with :math:`\mu` the magnitudes of the upstream speeds:

    .. math::
        \hat w_t + \Lambda \hat w_x = \Sigma \hat w + P(x) \big( w^-(0) - \hat w^-(0) \big), \qquad
        P(x) = \begin{bmatrix} M \\ N \end{bmatrix}(x, 0)\, \mu(0)

    M and N are the controller kernels of the adjoint system, mirrored in x, so the limits of `controller_kernels`
    hold here too.

    Args:
        system: The plant.
        end: Where the sensor is, "inlet" or "outlet". It measures every wave that leaves there.
        tolerance: The error to reach, relative to the kernels' largest value; above 0 and at most 1. If it is out of
            reach, a `StillwaveWarning` gives the error reached.

    Returns:
        The `ObserverKernels`: their values, the gains P and an estimate of the error.

    Raises:
        InputError: If no wave leaves at `end`, if there are too many states, or if the kernels overflow.

    Example:
        At the sensor, :math:`P^+ = \mu \Sigma_{12} / (\lambda + \mu) = 0.7 \cdot 2 / 2.2`.

        >>> from stillwave.solvers import HyperbolicSystem, observer_kernels
        >>> system = HyperbolicSystem(1.0, [1.5, -0.7], [[0, 2], [1, 0]], inlet=[[0.8]], outlet=[[0.0]])
        >>> round(float(observer_kernels(system).gains(0.0)[0, 0]), 6)
        0.636364
    """
    return design_observer(system, end, _warn, tolerance)


def design_controller(
    system: HyperbolicSystem, end: str, warn: Callable[[str], None], tolerance: float = _FOR_SIMULATION
) -> ControllerKernels:
    ENDS.check("end", end)
    flipped = end == "inlet"
    actuated_at_outlet = mirrored(system) if flipped else system
    solution = _solve(actuated_at_outlet, end, warn, tolerance)
    return ControllerKernels(system, end, flipped, solution)


def design_observer(
    system: HyperbolicSystem, end: str, warn: Callable[[str], None], tolerance: float = _FOR_SIMULATION
) -> ObserverKernels:
    ENDS.check("end", end)
    flipped = end == "outlet"
    measured_at_inlet = mirrored(system) if flipped else system
    solution = _solve(mirrored_adjoint(measured_at_inlet), end, warn, tolerance)
    return ObserverKernels(system, end, flipped, solution)


def _solve(system: HyperbolicSystem, end: str, warn: Callable[[str], None], tolerance: float) -> Solution:
    Number(above=0, at_most=1).check("tolerance", tolerance)
    if not system.upstream:
        raise InputError(f"All waves run the wrong way for a design at the {end}. Use the other end.")
    for_each_panel = tolerance / (30 + 3 * system.upstream)  # the errors of all panels and groups add up
    solution = solve_kernels(system, for_each_panel, warn)
    if solution.error > tolerance:
        warn(
            f"the kernels reached a relative error of about {solution.error:.0e}, not {tolerance:.0e}: "
            "the coefficients are very stiff or not smooth, or the kernels' jumps cross."
        )
    return solution


def _warn(message: str) -> None:
    warnings.warn(message, StillwaveWarning, stacklevel=5)
