"""Finite time on a log scale, and the flow that it costs: far more than a ramp meter has."""

import matplotlib.pyplot as plt

from stillwave.diagrams import load_scenario
from stillwave.solvers import deviation

paper = load_scenario("paper")
road = paper.road

plt.style.use("tableau-colorblind10")
figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for name, changes, dashes in [
    ("state feedback", {}, "-"),
    ("output feedback", {"observer.kind": "inlet"}, "--"),
    ("open loop", {"controller.kind": "none"}, ":"),
]:
    result = paper.changed(changes).run()
    state = result["plant.state"]
    outflow = result["meter.outflow"]
    above.semilogy(state.time, deviation(road, state), dashes, label=name)
    below.plot(outflow.time, 3600 * outflow.values, dashes)

above.vlines([road.settling_time, 2 * road.settling_time], 1e-11, 1e2, "black", linewidth=0.7, label="$t_F$, $2 t_F$")
below.axhspan(-600, 600, color="grey", alpha=0.3, label="a real meter's range")
above.set(ylabel="relative deviation, r")
below.set(xlabel="time (s)", ylabel="outflow change, U (veh/h)")
above.legend()
below.legend()
figure.savefig("three_loops.png")
