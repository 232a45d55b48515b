"""How much delay and model error the loop survives: the paper's controller beside the predictor."""

import os

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from stillwave.diagrams import load_scenario, sweep

kinds = ["backstepping", "predictor"]
gains = [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5]
delays = [0, 1, 2, 5, 10, 20, 30]  # s
if os.environ.get("STILLWAVE_QUICK"):
    gains = [1.0]
    delays = [0, 5]

scenario = load_scenario("paper", {"initial.amplitude": 0.01, "run.duration": "20 min", "run.frames": 100})
table = sweep(
    scenario,
    {
        "controller.kind": kinds,
        # The controller believes in another pressure gain than the road's, and so in other wave speeds.
        "model.road.pressure_gain": gains,
        "meter.delay": [f"{delay} s" for delay in delays],
    },
)
final_r = [row.get("final_deviation", np.inf) for row in table.rows]  # a run that broke off has none
maps = np.reshape(final_r, (len(kinds), len(gains), len(delays)))

figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
for axes, kind, values in zip(panels, kinds, maps, strict=True):
    image = axes.imshow(values.clip(1e-4, 1e4), norm=LogNorm(1e-4, 1e4), cmap="RdBu_r", origin="lower", aspect="auto")
    axes.set(title=kind, xlabel="meter delay (s)")
    axes.set_xticks(range(len(delays)), map(str, delays))
    axes.set_yticks(range(len(gains)), [f"{100 * (gain - 1):+.0f}" for gain in gains])
panels[0].set_ylabel("error in the model's pressure gain (%)")
figure.colorbar(image, label="r after 20 minutes (blue decays, red grows)", extend="both")
figure.savefig("robustness_map.png")
