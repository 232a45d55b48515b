"""One `replace` for each meter: a few seconds of delay turn the paper's controller against the road."""

import matplotlib.pyplot as plt

from stillwave.blocks import RampMeter
from stillwave.diagrams import load_scenario
from stillwave.solvers import deviation

scenario = load_scenario("paper", {"initial.amplitude": 0.01})
loop = scenario.diagram()

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for delay, dashes in [(0, "-"), (0.25, "--"), (1, "-."), (5, ":")]:
    delayed = loop.replace("meter", RampMeter(delay=delay))  # a new diagram; `loop` stays as it is
    state = delayed.run(until=900)["plant.state"]
    axes.semilogy(state.time, deviation(scenario.road, state), dashes, label=f"delay {delay} s")
axes.set(xlabel="time (s)", ylabel="relative deviation, r", ylim=(1e-8, 1e4))
axes.legend()
figure.savefig("swap_a_block.png")
