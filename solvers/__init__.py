"""Numbers in, numbers out: the traffic model, hyperbolic systems and their backstepping kernels."""

from stillwave.solvers.checks import InputError, StillwaveWarning
from stillwave.solvers.hyperbolic.kernels import controller_kernels, observer_kernels
from stillwave.solvers.hyperbolic.laplace import frequency_response
from stillwave.solvers.hyperbolic.stability import delay_margin, poles
from stillwave.solvers.hyperbolic.system import HyperbolicSystem
from stillwave.solvers.traffic.laws import PowerLaw, SpeedLaw, TriangularLaw
from stillwave.solvers.traffic.metrics import deviation, estimation_error
from stillwave.solvers.traffic.profiles import density_step, sine_wave, traffic_jam
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.riemann import dispersion, riemann_form
from stillwave.solvers.traffic.road import Freeway, VehicleClass

__all__ = [
    "Freeway",
    "HyperbolicSystem",
    "InputError",
    "PowerLaw",
    "SpeedLaw",
    "StillwaveWarning",
    "TrafficData",
    "TriangularLaw",
    "VehicleClass",
    "controller_kernels",
    "delay_margin",
    "density_step",
    "deviation",
    "dispersion",
    "estimation_error",
    "frequency_response",
    "observer_kernels",
    "poles",
    "riemann_form",
    "sine_wave",
    "traffic_jam",
]
