"""What the benchmarks of reading share."""

import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from _measure import peak_megabytes, report

from stillwave.diagrams import read_traffic

_ROUNDS = 5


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
    for clock in ("elapsed", "CPU"):
        ratio = min(times[clock] for times in ours) / min(times[clock] for times in theirs)
        report(f"{what}: {clock}", ratio, at_most=at_most)


def peak_of_reading(path: Path) -> float:
    return peak_megabytes(f"from stillwave.diagrams import read_traffic; read_traffic({str(path)!r})")


def _timed(job: Callable[[], object]) -> dict[str, float]:
    elapsed = time.perf_counter()
    cpu = time.process_time()
    job()
    return {"elapsed": time.perf_counter() - elapsed, "CPU": time.process_time() - cpu}
