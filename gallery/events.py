"""Events are located, not stepped over: a thermostat, a bouncing ball and a mass that sticks and slips."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from stillwave.blocks import Constant, Integrator, Ode, Relay, Sine, Sum, Switch
from stillwave.diagrams import Diagram

BLUE = "#0072B2"
CLOSED_FORM: dict[str, Any] = {"color": "#E69F00", "linestyle": ":", "label": "closed form"}


def thermostat(axes: Axes) -> None:
    """A room cools toward 10 degrees, and toward 30 while it is heated."""
    error = Sum("+-")
    heater = Relay(low=-1, high=1, on=20)
    room = Ode(lambda t, warmth, heat: (10 + heat - warmth) / 600, initial=21.0)
    loop = Diagram()
    loop.chain(Constant(20), error, heater, room, error)
    warmth = loop.run(until=900)[room.output]

    swing_time = 600 * math.log(11 / 9)  # from 21 to 19 degrees, or back
    axes.plot(warmth.time, warmth.values, color=BLUE, label="simulated")
    axes.vlines(swing_time * np.arange(1, 8), 19, 21, **CLOSED_FORM)
    axes.set(title="A thermostat's switching times", xlabel="time (s)", ylabel="temperature (°C)")


def bouncing_ball(axes: Axes) -> None:
    """A ball keeps 80 % of its speed at each impact, so the impacts pile up toward t = 9 s."""

    def fall(t: float, state: Any) -> list[float]:
        _, speed = state
        return [speed, -10.0]

    def above_ground(t: float, state: Any) -> float:
        height, _ = state
        return float(height)

    def bounce(t: float, state: Any) -> list[float]:
        _, speed = state
        return [0.0, -0.8 * speed]

    ball = Ode(fall, initial=[5.0, 0.0], crossings=above_ground, reset=bounce)
    court = Diagram()
    court.add(ball)
    flight = court.run(until=8.5)[ball.output]
    height, _ = flight.values.T

    impacts = 9 - 8 * 0.8 ** np.arange(13)
    axes.plot(flight.time, height, color=BLUE)
    axes.vlines(impacts, 0, 5, **CLOSED_FORM)
    axes.set(title="A ball's impacts", xlabel="time (s)", ylabel="height (m)")


def stick_and_slip(axes: Axes) -> None:
    """A force of 1.5 sin t pushes 1 kg against 1 N of dry friction. While it sticks, the switch slides."""
    push = Sine(1.5, frequency=1 / math.tau)
    force = Sum("+-")
    speed = Integrator()
    friction = Switch()
    table = Diagram()
    table.chain(push, force, speed)
    table.connect(speed.output, friction.condition)
    table.connect(Constant(1).output, friction.above)
    table.connect(Constant(-1).output, friction.below)
    table.chain(friction, force)
    motion = table.run(until=13)[speed.output]

    # It comes loose when the push reaches 1 N, and again every half period, the other way.
    first_loose = math.asin(1 / 1.5)
    slips, since_loose = np.divmod(motion.time - first_loose, math.pi)
    gained = 1.5 * (math.cos(first_loose) - np.cos(first_loose + since_loose)) - since_loose
    exact = np.where(motion.time < first_loose, 0.0, (-1) ** slips * gained.clip(0))
    axes.plot(motion.time, motion.values, color=BLUE, linewidth=3)
    axes.plot(motion.time, exact, **CLOSED_FORM)
    axes.set(title="Stick and slip", xlabel="time (s)", ylabel="speed (m/s)")


figure, (top, middle, bottom) = plt.subplots(3, figsize=(7, 7), layout="constrained")
thermostat(top)
bouncing_ball(middle)
stick_and_slip(bottom)
figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
figure.savefig("events.png")
