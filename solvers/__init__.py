"""Numbers in, numbers out: the traffic model, hyperbolic systems and their backstepping kernels."""

from stillwave.solvers.checks import InputError, StillwaveWarning
from stillwave.solvers.hyperbolic.kernels import controller_kernels, observer_kernels
from stillwave.solvers.hyperbolic.system import HyperbolicSystem
from stillwave.solvers.traffic.metrics import deviation, estimation_error
from stillwave.solvers.traffic.profiles import density_step, sine_wave, traffic_jam
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway, VehicleClass

__all__ = [
    "Freeway",
    "HyperbolicSystem",
    "InputError",
    "StillwaveWarning",
    "VehicleClass",
    "controller_kernels",
    "density_step",
    "deviation",
    "estimation_error",
    "observer_kernels",
    "riemann_form",
    "sine_wave",
    "traffic_jam",
]
