"""Blocks: frozen parameters with typed ports. A `stillwave.diagrams.Diagram` wires and runs them."""

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.controllers import BacksteppingController, OpenLoop
from stillwave.blocks.traffic.linear_plant import LinearPlant
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.observers import InletObserver
from stillwave.blocks.traffic.riemann import InverseRiemannTransform, RiemannTransform
from stillwave.blocks.traffic.sensors import InletSensor, PointSensor, RoadSensor

__all__ = [
    "BacksteppingController",
    "Behaviour",
    "Block",
    "InletObserver",
    "InletSensor",
    "Input",
    "InverseRiemannTransform",
    "LinearPlant",
    "OpenLoop",
    "Output",
    "PointSensor",
    "RampMeter",
    "RiemannTransform",
    "RoadSensor",
    "Setup",
    "SignalType",
    "Timing",
]
