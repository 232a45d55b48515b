"""Every estimator's speed error on the two NGSIM fields, each with the model that was fitted on the other."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from _measure import report

from stillwave.diagrams import calibrate, read_traffic, reconstruct, speed_error

if "STILLWAVE_DATA" not in os.environ:
    print("skipped: set STILLWAVE_DATA to the folder of public traffic data")
    sys.exit()
warnings.simplefilter("ignore")
AFTER_WARM_UP = (150, np.inf)  # s

folder = Path(os.environ["STILLWAVE_DATA"])
fields = {name: read_traffic(sorted(folder.glob(f"ngsim/*{name}*"))) for name in ("US101", "US80")}
# The two outermost cells at each end miss vehicles.
inside = {name: data.cut(x=(data.x[2], data.x[-3])) for name, data in fields.items()}

for name, other in (("US101", "US80"), ("US80", "US101")):
    own = calibrate(fields[name])
    report(f"{name}: the calibrated model's wave speed (km/h)", 3.6 * own.road.speeds[-1])
    data = inside[name]
    training = inside[other].cut(time=AFTER_WARM_UP)
    road = calibrate(training).road
    for estimator in ("interpolation", "kriging", "nonlinear", "kalman", "inlet", "outlet"):
        estimate = reconstruct(data, road, estimator, training=training)
        error = speed_error(estimate.cut(time=AFTER_WARM_UP), data.cut(time=AFTER_WARM_UP))
        report(f"{name}: speed RMSE of {estimator} (km/h)", 3.6 * error)
