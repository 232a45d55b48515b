"""Calibrated roads beside what four real recordings show, and the error of each law on readings left out."""

import os
import sys
import warnings
from pathlib import Path

from _measure import report

from stillwave.diagrams import Calibration, calibrate, read_traffic

if "STILLWAVE_DATA" not in os.environ:
    print("skipped: set STILLWAVE_DATA to the folder of public traffic data")
    sys.exit()
warnings.simplefilter("ignore")

RECORDINGS = {"PeMS": "pems/*", "WebTRIS": "webtris/*", "US 101": "ngsim/*US101*", "I-80": "ngsim/*US80*"}
# Each landmark's factor from SI, and its unit.
SHOWN = {
    "free_speed": (3.6, "km/h"),
    "capacity": (3600, "veh/h"),
    "jam_density": (1000, "veh/km"),
    "wave_speed": (3.6, "km/h"),
}


def print_landmarks(calibration: Calibration) -> None:
    for key, (factor, unit) in SHOWN.items():
        landmark = calibration.landmarks[key]
        shown = "does not show it" if landmark.data is None else f"{factor * landmark.data:.5g}"
        bound = "at least " if landmark.is_least and landmark.data is not None else ""
        print(f"  {key} ({unit}): the model {factor * landmark.model:.5g}, the data {bound}{shown}")


for name, pattern in RECORDINGS.items():
    data = read_traffic(sorted(Path(os.environ["STILLWAVE_DATA"]).glob(pattern)))
    chosen = calibrate(data)
    on_the_power_law = calibrate(data, law="power")
    assert chosen.score is not None
    assert on_the_power_law.score is not None

    print(f"{name}: {type(chosen.road.classes[0].law).__name__}; {chosen.score.method}")
    print_landmarks(chosen)
    report("  speed RMSE on readings left out (km/h)", 3.6 * chosen.score.error)
    report("  the same for the power law", 3.6 * on_the_power_law.score.error)
    report("  the same for the mean speed", 3.6 * chosen.score.error_of_the_mean)
