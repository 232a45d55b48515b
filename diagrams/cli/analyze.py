"""`stillwave analyze`."""

import argparse
import json
from pathlib import Path

from stillwave.diagrams.cli.options import Commands, add_scenario, out_folder, scenario_from
from stillwave.diagrams.traffic.studies.analysis import analyze


def register(commands: Commands) -> None:
    parser = commands.add_parser("analyze", help="explain a road: regime, waves, unstable poles and delay margin")
    add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, in SI units")
    parser.add_argument("--out", metavar="DIR", type=Path, help="also write analysis.png there")
    parser.set_defaults(action=explain)


def explain(options: argparse.Namespace) -> None:
    scenario = scenario_from(options)
    folder = out_folder(options) if options.out else None  # tried before the work is done
    analysis = analyze(scenario)
    print(json.dumps(analysis.to_dict(), indent=2) if options.json else analysis)
    if folder:
        from stillwave.diagrams.style import save_figure

        save_figure(analysis.plot(), folder / "analysis.png")
