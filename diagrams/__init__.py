"""Wire blocks into a diagram, run it, and look at the result."""

from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.engine.checkpoint import Checkpoint
from stillwave.diagrams.engine.simulation import Simulation
from stillwave.diagrams.errors import SimulationError, WiringError
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.sweeps.table import Sweep
from stillwave.diagrams.traffic.data.reader import read_traffic
from stillwave.diagrams.traffic.scenarios.compensator import output_feedback
from stillwave.diagrams.traffic.scenarios.kinds import register_kind
from stillwave.diagrams.traffic.scenarios.scenario import Scenario, load_scenario
from stillwave.diagrams.traffic.studies.analysis import Analysis, analyze
from stillwave.diagrams.traffic.studies.calibration import Calibration, calibrate
from stillwave.diagrams.traffic.studies.compare import Comparison, compare
from stillwave.diagrams.traffic.studies.estimates import Reconstruction, speed_error
from stillwave.diagrams.traffic.studies.metrics import metrics
from stillwave.diagrams.traffic.studies.reconstruction import reconstruct
from stillwave.diagrams.traffic.studies.sweep import sweep

__all__ = [
    "Analysis",
    "Calibration",
    "Checkpoint",
    "Comparison",
    "Diagram",
    "Reconstruction",
    "Result",
    "Scenario",
    "Signal",
    "Simulation",
    "SimulationError",
    "Sweep",
    "WiringError",
    "analyze",
    "calibrate",
    "compare",
    "load_scenario",
    "metrics",
    "output_feedback",
    "read_traffic",
    "reconstruct",
    "register_kind",
    "speed_error",
    "sweep",
]
