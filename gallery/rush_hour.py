"""A rush hour in SUMO: the meter buys time, and connected vehicles buy calm. Needs the extra `sumo`."""

import os

import matplotlib.pyplot as plt

from stillwave.diagrams import compare, load_scenario

scenario = load_scenario("rush-hour")
if os.environ.get("STILLWAVE_QUICK"):
    scenario = scenario.changed({"run.duration": "1 min", "plant.warm_up": "0 s"})
variants: dict[str, dict[str, object]] = {
    "no control": {"controller.kind": "none", "advice.kind": "none"},
    "ALINEA": {"advice.kind": "none"},
    "ALINEA, and advice to 10 %": {},
}
comparison = compare(scenario, variants)
print(comparison)

figure, rows = plt.subplots(3, 2, figsize=(9, 6), sharex=True, sharey="col", width_ratios=[2, 1], layout="constrained")
for (road, ramp), (name, result) in zip(rows, comparison.results.items(), strict=True):
    state = result["plant.state"]
    image = road.pcolormesh(state.time / 60, state.x / 1000, 3.6 * state.channel("cars.speed").T, vmin=0, vmax=110)
    road.set(title=name, ylabel="position (km)")
    wait = result["plant.ramp_wait"]
    ramp.plot(wait.time / 60, wait.values / 60, color="#0072B2")
    ramp.set_ylabel("wait on the ramp (min)")
for axes in rows[-1]:
    axes.set_xlabel("time (min)")
figure.colorbar(image, ax=rows[:, 0], label="cars' speed (km/h)")
figure.savefig("rush_hour.png")
