"""`stillwave sweep`."""

import argparse
import collections
from typing import Any

from stillwave.diagrams.cli.options import (
    Commands,
    add_out,
    add_scenario,
    assignment,
    out_folder,
    scenario_from,
    split_list,
    value_of,
)
from stillwave.diagrams.traffic.studies.metrics import SHOWN, SHOWN_OF_VEHICLES
from stillwave.diagrams.traffic.studies.sweep import sweep
from stillwave.solvers.checks import InputError


def register(commands: Commands) -> None:
    parser = commands.add_parser("sweep", help="run a grid or a random sample of a scenario's keys; it can be resumed")
    add_scenario(parser)
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--grid", metavar="KEY=A,B,...", help="values to combine: meter.delay=0s,2s,5s", **many)
    parser.add_argument("--random", metavar="KEY=LOW..HIGH", help="ranges to draw from: meter.delay=0s..5s", **many)
    parser.add_argument("--samples", type=int, default=100, help="how many draws (default: 100)")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")
    parser.add_argument("--workers", type=int, help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to use instead")
    numeric = [metric for metric in SHOWN | SHOWN_OF_VEHICLES if metric != "outcome"]
    parser.add_argument("--metric", choices=numeric, default="final_deviation", help="for the heat map")
    add_out(parser)
    parser.set_defaults(action=run_sweep)


def run_sweep(options: argparse.Namespace) -> None:
    scenario = scenario_from(options)
    folder = out_folder(options)
    lists = dict(assignment(text, read=str) for text in options.grid)
    grid = {key: [value_of(each) for each in split_list(text)] for key, text in lists.items()}
    ranges = dict(assignment(text, read=str) for text in options.random)
    random = {key: _ends(key, text) for key, text in ranges.items()}
    table = sweep(
        scenario,
        grid,
        random=random,
        samples=options.samples,
        seed=options.seed,
        out=folder,
        workers=options.workers,
        client=options.scheduler,
    )
    table.to_csv(folder / "sweep.csv")

    from stillwave.diagrams.style import save_figure  # only now: a misspelt key need not wait for matplotlib

    save_figure(table.plot(options.metric), folder / "sweep.png")
    counts = collections.Counter(row["status"] for row in table.rows)
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    print(f"{len(table.rows):,} cases: {tally}.")
    print(f"The table and the heat map are in {folder}")


def _ends(key: str, text: str) -> tuple[Any, Any]:
    low, dots, high = text.partition("..")
    if not dots:
        raise InputError(f"Expected {key}=LOW..HIGH, such as 0s..5s; got {text!r}.")
    return value_of(low), value_of(high)
