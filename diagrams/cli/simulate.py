"""`stillwave demo`, `run` and `compare`."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

from stillwave.diagrams.cli.options import (
    Commands,
    add_out,
    add_scenario,
    assignment,
    out_folder,
    scenario_from,
    split_list,
)
from stillwave.diagrams.errors import SimulationError
from stillwave.diagrams.traffic.reports.runs import scenario_caveats
from stillwave.diagrams.traffic.reports.tables import summary
from stillwave.diagrams.traffic.scenarios.scenario import load_scenario
from stillwave.diagrams.traffic.scenarios.source import legible
from stillwave.diagrams.traffic.studies.compare import Comparison, compare
from stillwave.diagrams.traffic.studies.metrics import metrics


class _PaperLoop(NamedTuple):
    """`crossings` is how many t_F it takes to settle; None if it never does."""

    overrides: dict[str, str]
    crossings: int | None


_LOOPS = {
    "open loop": _PaperLoop({"controller.kind": "none"}, crossings=None),
    "state feedback": _PaperLoop({}, crossings=1),
    "output feedback": _PaperLoop({"observer.kind": "inlet"}, crossings=2),
}


def register(commands: Commands) -> None:
    parser = commands.add_parser("demo", help="the paper's road in open loop, with state and with output feedback")
    add_out(parser)
    parser.set_defaults(action=demo)

    parser = commands.add_parser("run", help="simulate a scenario; write its result and figures")
    add_scenario(parser)
    add_out(parser)
    parser.set_defaults(action=run)

    parser = commands.add_parser("compare", help="run variants of a scenario; give one table and one figure")
    add_scenario(parser)
    parser.add_argument(
        "variants",
        nargs="*",
        metavar="VARIANT",
        help="a kind of controller, or keys joined by commas: mpc,meter.period=10s "
        "(default: every controller but the planner)",
    )
    add_out(parser)
    parser.set_defaults(action=compare_variants)


def demo(options: argparse.Namespace) -> None:
    from stillwave.diagrams.style import save_figure

    folder = out_folder(options)
    paper = load_scenario("paper")
    loops = compare(paper, {name: loop.overrides for name, loop in _LOOPS.items()})
    print(summary(paper.road, loops.results))
    save_figure(loops.plot(), folder / "loops.png")
    for name, loop in _LOOPS.items():
        state = loops.results[name]["plant.state"]
        stem = name.replace(" ", "_")
        mark = loop.crossings * paper.road.settling_time if loop.crossings else None
        save_figure(state.plot(mark=mark), folder / f"{stem}.png")
        save_figure(state.plot(surface=True, mark=mark), folder / f"{stem}_surfaces.png")
    _report(loops, folder)


def run(options: argparse.Namespace) -> None:
    scenario = scenario_from(options)
    folder = out_folder(options)
    name = scenario.name
    try:
        result = scenario.run()
    except (SimulationError, KeyboardInterrupt) as error:
        if hasattr(error, "result"):
            error.result.save(folder / "partial.npz")
            print(f"The result so far is in {folder / 'partial.npz'}")
        raise
    result.save(folder / "result.npz")
    alone = Comparison({name: scenario}, {name: result}, {name: metrics(scenario.road, result)})
    print(alone)

    from stillwave.diagrams.style import save_figure  # only now: a refusal need not wait for matplotlib

    save_figure(alone.plot(), folder / "loop.png")
    save_figure(result["plant.state"].plot(), folder / "state.png")
    _report(alone, folder)


def compare_variants(options: argparse.Namespace) -> None:
    from stillwave.diagrams.style import save_figure

    scenario = scenario_from(options)
    folder = out_folder(options)
    variants = {text: _overrides(text) for text in map(legible, options.variants)}
    comparison = compare(scenario, variants or None)
    comparison.to_csv(folder / "comparison.csv")
    print(comparison)
    save_figure(comparison.plot(), folder / "comparison.png")
    _report(comparison, folder)


def _overrides(variant: str) -> dict[str, Any]:
    """A word without "=" is a kind of controller."""
    parts = split_list(variant)
    return dict(assignment(part) if "=" in part else ("controller.kind", part.strip()) for part in parts)


def _report(comparison: Comparison, folder: Path) -> None:
    for caveat in scenario_caveats(comparison.scenarios):
        print(caveat)
    comparison.to_html(folder / "report.html")
    print(f"Open {folder / 'report.html'}; the other files are beside it.")
