"""What the benchmarks of reading share."""

import subprocess
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from _measure import peak_megabytes, report

from stillwave.diagrams import read_traffic

_Times = dict[str, float]  # s, by clock

_ROUNDS = 7
_FIRST_CALL = """
import time, pandas
from stillwave.diagrams import read_traffic
elapsed = time.perf_counter()
cpu = time.process_time()
{call}
print(time.perf_counter() - elapsed, time.process_time() - cpu)
"""


def append(path: Path, frame: Any) -> None:
    """As CSV. Arrow writes it ten times as fast as pandas."""
    arrow_csv = import_module("pyarrow.csv")
    table = import_module("pyarrow").Table.from_pandas(frame, preserve_index=False)
    if not path.exists():
        path.write_text(",".join(frame.columns) + "\n")
    with path.open("ab") as file:
        arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))


def compare(what: str, path: Path, rival: Callable[[], object], at_most: float | None = None) -> None:
    """The best of a few turns each. Parsing uses two threads, so the elapsed time is fair only on two idle cores."""
    ours = []
    theirs = []
    for _ in range(_ROUNDS):
        ours.append(_timed(lambda: read_traffic(path)))
        theirs.append(_timed(rival))
    _report_ratios(what, ours, theirs, at_most)


def compare_first_calls(path: Path, columns: list[str] | None = None) -> None:
    """Each in a fresh process, so that what a first call loads is counted."""
    ours = []
    theirs = []
    for _ in range(_ROUNDS):
        ours.append(_timed_afresh(f"read_traffic({str(path)!r})"))
        theirs.append(_timed_afresh(f"pandas.read_csv({str(path)!r}, usecols={columns})"))
    _report_ratios("  at the first call", ours, theirs, at_most=None)


def peak_of_reading(path: Path) -> float:
    return peak_megabytes(f"from stillwave.diagrams import read_traffic; read_traffic({str(path)!r})")


def _report_ratios(what: str, ours: list[_Times], theirs: list[_Times], at_most: float | None) -> None:
    for clock in ("elapsed", "CPU"):
        ratio = min(times[clock] for times in ours) / min(times[clock] for times in theirs)
        report(f"{what}: {clock}", ratio, at_most=at_most)


def _timed_afresh(call: str) -> _Times:
    command = [sys.executable, "-Wignore", "-c", _FIRST_CALL.format(call=call)]
    elapsed, cpu = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return {"elapsed": float(elapsed), "CPU": float(cpu)}


def _timed(job: Callable[[], object]) -> _Times:
    elapsed = time.perf_counter()
    cpu = time.process_time()
    job()
    return {"elapsed": time.perf_counter() - elapsed, "CPU": time.process_time() - cpu}
