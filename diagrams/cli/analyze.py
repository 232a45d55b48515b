"""`stillwave analyze`."""

import argparse
import json

from stillwave.diagrams.cli.options import Commands, add_scenario, scenario_from
from stillwave.diagrams.reports.tables import aligned
from stillwave.solvers.traffic.riemann import riemann_form


def register(commands: Commands) -> None:
    parser = commands.add_parser("analyze", help="a road's regime, wave speeds and settling time")
    add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, in SI units")
    parser.set_defaults(action=analyze)


def analyze(options: argparse.Namespace) -> None:
    road = scenario_from(options).road
    settling_time = riemann_form(road).system.settling_time if road.congested else None
    if options.json:
        facts = {"speeds": road.speeds.tolist(), "froude": road.froude, "congested": road.congested}
        print(json.dumps({**facts, "settling_time": settling_time}, indent=2))
        return
    rows = [["class", "density (veh/km)", "speed (km/h)"]]
    for each, speed in zip(road.classes, road.equilibrium[1::2], strict=True):
        rows.append([each.name, f"{1000 * each.density:.1f}", f"{3.6 * speed:.1f}"])
    print(aligned(rows))
    print(f"The road is {'congested' if road.congested else 'free-flowing'}: its Froude number is {road.froude:.3f}.")
    print(f"Waves travel at {', '.join(f'{3.6 * speed:.1f}' for speed in road.speeds)} km/h.")
    if settling_time:
        print(f"State feedback clears it in t_F = {settling_time:.1f} s.")
    else:
        print("No wave runs upstream, so a meter at the outlet cannot act on it.")
