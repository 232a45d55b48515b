"""The paper's simulation figures, with its own scheme: upwind on 40 cells."""

from stillwave.diagrams import load_scenario

coarse = {"plant.scheme": "upwind", "plant.cells": 40}
t_f = load_scenario("paper").road.settling_time

for name, keys, settled in [
    ("open loop", {"controller.kind": "none"}, None),
    ("state feedback", {}, t_f),
    ("output feedback", {"observer.kind": "inlet"}, 2 * t_f),
]:
    figure = load_scenario("paper", coarse | keys).run()["plant.state"].plot(surface=True, mark=settled)
    figure.suptitle(name)
    figure.savefig(f"paper_surfaces_{name.replace(' ', '_')}.png")
