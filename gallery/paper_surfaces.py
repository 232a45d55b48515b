"""The paper's simulation figures, with its own scheme: upwind on 40 cells."""

from stillwave.diagrams import load_scenario

paper = load_scenario("paper", {"plant.scheme": "upwind", "plant.cells": 40})
settling_time = paper.road.settling_time

for name, scenario, settled_at in [
    ("open loop", paper.changed({"controller.kind": "none"}), None),
    ("state feedback", paper, settling_time),
    ("output feedback", paper.changed({"observer.kind": "inlet"}), 2 * settling_time),
]:
    state = scenario.run()["plant.state"]
    figure = state.plot(surface=True, mark=settled_at)
    figure.suptitle(name)
    figure.savefig(f"paper_surfaces_{name.replace(' ', '_')}.png")
