"""Leaving a little of the outlet's reflection in place buys delay margin, and costs the finite settling time."""

import math
import os

import matplotlib.pyplot as plt

from stillwave.diagrams import load_scenario
from stillwave.solvers import delay_margin, poles, riemann_form

system = riemann_form(load_scenario("paper").road).system
shares = [1.0, 0.99, 0.98, 0.95, 0.9, 0.8, 0.7, 0.65, 0.6, 0.5]
if os.environ.get("STILLWAVE_QUICK"):
    shares = [0.9]


def decay_rate(share: float) -> float:
    """That of the loop's slowest pole below 1 rad/s. With no pole it is infinite: the loop settles in finite time."""
    found = poles(system, region=(-0.04, 0.01, 0, 1), cancellation=share)
    return -float(found.real.max(initial=-math.inf))


margins = [delay_margin(system, cancellation=share) for share in shares]
rates = [decay_rate(share) for share in shares]
for share, margin, rate in zip(shares, margins, rates, strict=True):
    print(f"cancellation {share:.2f}: delay margin {margin:.2f} s, decay rate {rate:.4f} 1/s")

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(6.5, 5), layout="constrained")
above.plot(shares, margins, "o-")
above.set(ylabel="delay margin (s)")
below.plot(shares, rates, "o-")
below.axhline(0, color="black", linewidth=0.8)
below.set(xlabel="share of the reflection that is cancelled (at 1, finite time)", ylabel="decay rate (1/s)")
figure.savefig("partial_cancellation.png")
