"""`stillwave demo` and `stillwave run`."""

import argparse
import sys
import warnings
from pathlib import Path

from stillwave.diagrams.cli.options import Commands, add_out, add_scenario, out_folder, scenario_from
from stillwave.diagrams.reports.tables import summary
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.scenarios.scenario import Scenario, load_scenario
from stillwave.solvers.checks import StillwaveWarning

# Each of the paper's loops: its overrides, and how many t_F it needs.
_LOOPS = {
    "open loop": ({"controller.kind": "none"}, None),
    "state feedback": ({}, 1),
    "output feedback": ({"observer.kind": "inlet"}, 2),
}


def register(commands: Commands) -> None:
    parser = commands.add_parser("demo", help="the paper's road in open loop, with state and with output feedback")
    add_out(parser)
    parser.set_defaults(action=demo)

    parser = commands.add_parser("run", help="simulate a scenario; write its result and figures")
    add_scenario(parser)
    add_out(parser)
    parser.set_defaults(action=run)


def demo(options: argparse.Namespace) -> None:
    from stillwave.diagrams.reports.figures import loops_figure
    from stillwave.diagrams.style import save_figure

    folder, road = out_folder(options, "demo"), load_scenario("paper").road
    runs = {name: _run_named(name, load_scenario("paper", overrides)) for name, (overrides, _) in _LOOPS.items()}
    print(summary(road, runs))
    save_figure(loops_figure(road, runs), folder / "loops.png")
    for name, (_, crossings) in _LOOPS.items():
        state, stem = runs[name]["plant.state"], name.replace(" ", "_")
        mark = crossings and crossings * road.settling_time
        save_figure(state.plot(mark=mark), folder / f"{stem}.png")
        save_figure(state.plot(surface=True, mark=mark), folder / f"{stem}_surfaces.png")
    print(f"Figures are in {folder}")


def run(options: argparse.Namespace) -> None:
    scenario = scenario_from(options)
    folder = out_folder(options, scenario.name)
    result = scenario.run()
    print(summary(scenario.road, {scenario.name: result}))
    _write(scenario, result, folder)
    print(f"The result and its figures are in {folder}")


def _write(scenario: Scenario, result: Result, folder: Path) -> None:
    from stillwave.diagrams.reports.figures import loops_figure
    from stillwave.diagrams.style import save_figure

    result.save(folder / "result.npz")
    save_figure(loops_figure(scenario.road, {scenario.name: result}), folder / "loop.png")
    save_figure(result["plant.state"].plot(), folder / "state.png")


def _run_named(name: str, scenario: Scenario) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StillwaveWarning)
        result = scenario.run()
    for caveat in result.warnings:
        print(f"warning: {name}: {caveat}", file=sys.stderr)
    return result
