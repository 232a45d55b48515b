"""Five controllers on the nonlinear road, with a meter that has limits, a period and a delay."""

from stillwave.diagrams import compare, load_scenario

meter = {"nominal": "900 veh/h", "min_rate": "300 veh/h", "max_rate": "1500 veh/h", "period": "5 s", "delay": "10 s"}
scenario = load_scenario(
    "paper",
    {"plant.kind": "nonlinear", "initial.amplitude": 0.03, "meter": meter, "run.duration": "20 min"},
)

comparison = compare(scenario, ["none", "backstepping", "pi-alinea", "predictor", "mpc"])
print(comparison)
comparison.plot().savefig("real_meter.png")
