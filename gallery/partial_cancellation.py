"""Leaving a little of the outlet's reflection in place buys delay margin, and costs the finite settling time."""

import os

import matplotlib.pyplot as plt

from stillwave.diagrams import load_scenario
from stillwave.solvers import delay_margin, poles, riemann_form

system = riemann_form(load_scenario("paper").road).system
shares = [0.9] if os.environ.get("STILLWAVE_QUICK") else [1.0, 0.99, 0.98, 0.95, 0.9, 0.8, 0.7, 0.65, 0.6, 0.5]
margins = [delay_margin(system, share) for share in shares]
rates = [-poles(system, (-0.04, 0.01, 0, 1), cancellation=share).real.max(initial=-float("inf")) for share in shares]
for row in zip(shares, margins, rates, strict=True):
    print("cancellation {:.2f}: delay margin {:.2f} s, decay rate {:.4f} 1/s".format(*row))

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(6.5, 5), layout="constrained")
above.plot(shares, margins, "o-")
below.plot(shares, rates, "o-")
below.axhline(0, color="black", linewidth=0.8)
above.set(ylabel="delay margin (s)")
below.set(xlabel="share of the reflection that is cancelled (at 1, finite time)", ylabel="decay rate (1/s)")
figure.savefig("partial_cancellation.png")
