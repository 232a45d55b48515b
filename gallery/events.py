"""Events are located, not stepped over: a thermostat, a bouncing ball and a mass that sticks and slips."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from stillwave.blocks import Constant, Integrator, Ode, Relay, Sine, Sum, Switch
from stillwave.diagrams import Diagram

figure, (top, middle, bottom) = plt.subplots(3, figsize=(7, 7), layout="constrained")
closed_form: dict[str, Any] = {"color": "#E69F00", "linestyle": ":", "label": "closed form"}

# A room cools toward 10 degrees, and toward 30 while it is heated. Each swing of 2 degrees takes 600 ln(11 / 9) s.
room = Ode(lambda t, warmth, heat: (10 + heat - warmth) / 600, 21.0)
error, thermostat = Sum("+-"), Diagram()
thermostat.chain(Constant(20), error, Relay(low=-1, high=1, on=20), room, error)
warmth = thermostat.run(until=900)[room.output]
top.plot(warmth.time, warmth.values, color="#0072B2", label="simulated")
top.vlines(600 * math.log(11 / 9) * np.arange(1, 8), 19, 21, **closed_form)
top.set(title="A thermostat's switching times", xlabel="time (s)", ylabel="temperature (°C)")

# A ball keeps 80 % of its speed at each impact, so the impacts pile up toward t = 9 s.
ball = Ode(
    lambda t, x: [x[1], -10.0],
    [5.0, 0.0],
    crossings=lambda t, x: x[0],
    reset=lambda t, x: [0.0, -0.8 * x[1]],
)
court = Diagram()
court.add(ball)
flight = court.run(until=8.5)[ball.output]
middle.plot(flight.time, flight.values[:, 0], color="#0072B2")
middle.vlines(9 - 8 * 0.8 ** np.arange(13), 0, 5, **closed_form)
middle.set(title="A ball's impacts", xlabel="time (s)", ylabel="height (m)")

# A force of 1.5 sin t pushes 1 kg against 1 N of dry friction. While it sticks, the switch slides.
force, speed, friction = Sum("+-"), Integrator(), Switch()
table = Diagram()
table.chain(Sine(1.5, frequency=1 / math.tau), force, speed)
table.connect(speed.output, friction.condition)
table.connect(Constant(1).output, friction.above)
table.connect(Constant(-1).output, friction.below)
table.chain(friction, force)
motion = table.run(until=13)[speed.output]
loose = math.asin(1 / 1.5)
swings, since = np.divmod(motion.time - loose, math.pi)
slip = 1.5 * (math.cos(loose) - np.cos(loose + since)) - since
bottom.plot(motion.time, motion.values, color="#0072B2", linewidth=3)
bottom.plot(motion.time, (-1) ** swings * slip.clip(0) * (swings >= 0), **closed_form)
bottom.set(title="Stick and slip", xlabel="time (s)", ylabel="speed (m/s)")

figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
figure.savefig("events.png")
