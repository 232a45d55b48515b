"""One car in 22 calms a ring road with FollowerStopper, unless it wants to go too fast.

The ring is that of Stern and others (2018), with the intelligent driver model for the people. Evenly spaced they would
drive at 5.3 m/s. A car that wants 5 m/s or more catches up with the wave, and passes it on.
"""

import math
import os

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks import FollowerStopper, Function, Gain, Integrator, Mux, Select, Step, Sum, Switch
from stillwave.diagrams import Diagram

Array = NDArray[np.float64]

QUICK = bool(os.environ.get("STILLWAVE_QUICK"))
CARS = 22  # each follows the next, and the last follows car 0
RING = 260.0  # m
CAR_LENGTH = 4.5  # m; with 5 m there is less room, and U has to come down to 4 m/s
RESPONSE = 0.5  # s, of the automated car to its command
HANDOVER = 10.0 if QUICK else 240.0  # s
END = 2.5 * HANDOVER
WINDOW = HANDOVER / 4  # for the figures before and after


def opening(speeds: Array) -> Array:
    """How fast each gap grows."""
    return np.roll(speeds, -1) - speeds


def drivers(gaps: Array, speeds: Array) -> Array:
    """The intelligent driver model: 30 m/s, a headway of 1 s, 2 m at rest, 1 m/s^2 up and 1.5 m/s^2 down."""
    headway = 1.0
    speeding_up = 1.0
    slowing = 1.5
    approach = -speeds * opening(speeds) / (2 * math.sqrt(speeding_up * slowing))
    wanted_gaps = 2.0 + np.maximum(speeds * headway + approach, 0)
    return speeding_up * (1 - (speeds / 30.0) ** 4 - (wanted_gaps / gaps) ** 2)


def ring(law: FollowerStopper) -> Diagram:
    first_gaps = RING / CARS - CAR_LENGTH + np.sin(np.arange(CARS) * math.tau / CARS)  # uneven by a metre
    gaps = Integrator(initial=first_gaps, name="gaps")
    speeds = Integrator(initial=np.zeros(CARS), low=0, name="speeds")
    people = Function(drivers)
    own_speed = Select(0)
    shortfall = Sum("+-")
    wheel = Switch(threshold=0.5)
    accelerations = Mux()

    diagram = Diagram()
    diagram.chain(speeds, Function(opening), gaps, people)
    diagram.chain(speeds, people)

    diagram.chain(gaps, Select(0), law)
    diagram.chain(speeds, own_speed, law)
    diagram.chain(speeds, Select(1), law)
    diagram.chain(law, shortfall, Gain(1 / RESPONSE, unit="m/s^2"), wheel)
    diagram.chain(own_speed, shortfall)

    diagram.chain(people, Select(0), wheel)
    diagram.chain(Step(at=HANDOVER), wheel, accelerations)
    diagram.chain(people, Select(range(1, CARS)), accelerations, speeds)
    return diagram


figure, panels = plt.subplots(2, figsize=(7, 5), sharex=True, sharey=True, layout="constrained")
for axes, desired in zip(panels, (4.5, 5.5), strict=True):
    result = ring(FollowerStopper(desired)).run(END, step=0.1, record=["speeds.output", "gaps.output"])
    time = result["speeds.output"].time
    speed = result["speeds.output"].values
    before = speed[(time > HANDOVER - WINDOW) & (time <= HANDOVER)]
    after = speed[time > END - WINDOW]
    print(
        f"U = {desired} m/s: the speeds' standard deviation goes from {before.std():.2f} to {after.std():.2f} m/s, and "
        f"their mean from {before.mean():.2f} to {after.mean():.2f} m/s. "
        f"The least gap is {result['gaps.output'].values.min():.2f} m."
    )

    others = axes.plot(time, speed[:, 1:], color="#56B4E9", linewidth=0.4)
    (automated,) = axes.plot(time, speed[:, 0], color="#D55E00")
    handover = axes.axvline(HANDOVER, color="black", linestyle=":")
    axes.set(ylabel="speed (m/s)", xlim=(0, END))
    axes.set_title(f"U = {desired} m/s: standard deviation {before.std():.2f} before, {after.std():.2f} m/s after")
panels[-1].set_xlabel("time (s)")
labels = ["21 human drivers", "the one car", "FollowerStopper takes over"]
figure.legend([others[0], automated, handover], labels, loc="outside lower center", ncols=3, frameon=False)
figure.savefig("ring_road.png")
