"""Blocks: frozen parameters with typed ports. A `stillwave.diagrams.Diagram` wires and runs them."""

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.controller import HyperbolicController
from stillwave.blocks.hyperbolic.observer import HyperbolicObserver
from stillwave.blocks.hyperbolic.plant import HyperbolicPlant
from stillwave.blocks.parameters import parameter
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.algebra import Function, Gain, Sum
from stillwave.blocks.standard.continuous import PID, Ode
from stillwave.blocks.standard.discontinuities import DeadZone, Quantiser, Relay, Saturation
from stillwave.blocks.standard.integrator import Integrator
from stillwave.blocks.standard.linear import StateSpace, TransferFunction
from stillwave.blocks.standard.memory import DeadTime, HoldLast, RateLimit, SampleHold
from stillwave.blocks.standard.routing import Mux, Select, Switch
from stillwave.blocks.standard.sources import Constant, Noise, Ramp, Sine, Step, Table
from stillwave.blocks.sumo.plant import SumoPlant
from stillwave.blocks.sumo.probes import ProbeSensor
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.alinea import AlineaController
from stillwave.blocks.traffic.connected import ConnectedVehicles
from stillwave.blocks.traffic.controllers import BacksteppingController, OpenLoop
from stillwave.blocks.traffic.fixed_speeds import FixedSpeeds
from stillwave.blocks.traffic.gantries import SpeedLimits
from stillwave.blocks.traffic.harmonise import HarmoniseController
from stillwave.blocks.traffic.kalman import KalmanObserver
from stillwave.blocks.traffic.linear_plant import LinearPlant
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.model_based import LQRController, MPCController, PredictorController
from stillwave.blocks.traffic.nonlinear_plant import NonlinearPlant
from stillwave.blocks.traffic.observers import InletObserver, OutletObserver
from stillwave.blocks.traffic.planner import PlanningController
from stillwave.blocks.traffic.replay import Replay
from stillwave.blocks.traffic.riemann import InverseRiemannTransform, RiemannTransform
from stillwave.blocks.traffic.sensors import InletSensor, LoopDetector, OutletSensor, PointSensor, RoadSensor
from stillwave.blocks.trial import try_block

__all__ = [
    "PID",
    "AlineaController",
    "BacksteppingController",
    "Behaviour",
    "Block",
    "ConnectedVehicles",
    "Constant",
    "DeadTime",
    "DeadZone",
    "FixedSpeeds",
    "Function",
    "Gain",
    "HarmoniseController",
    "HoldLast",
    "HyperbolicController",
    "HyperbolicObserver",
    "HyperbolicPlant",
    "InletObserver",
    "InletSensor",
    "Input",
    "Integrator",
    "InverseRiemannTransform",
    "KalmanObserver",
    "LQRController",
    "LinearPlant",
    "LoopDetector",
    "MPCController",
    "Mux",
    "Noise",
    "NonlinearPlant",
    "Ode",
    "OpenLoop",
    "OutletObserver",
    "OutletSensor",
    "Output",
    "PlanningController",
    "PointSensor",
    "PredictorController",
    "ProbeSensor",
    "Quantiser",
    "Ramp",
    "RampMeter",
    "RateLimit",
    "Relay",
    "Replay",
    "RiemannTransform",
    "RoadSensor",
    "SampleHold",
    "Saturation",
    "Select",
    "Setup",
    "SignalType",
    "Sine",
    "SpeedLimits",
    "StateSpace",
    "Step",
    "Sum",
    "SumoPlant",
    "Switch",
    "Table",
    "Timing",
    "TransferFunction",
    "parameter",
    "try_block",
]
