"""Side-by-side timing, and the peak memory of a fresh process."""

import subprocess
import sys
import time
from collections.abc import Callable


def best_times(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
    """The fastest time of each job. They take turns, so a busy machine slows them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_megabytes(code: str) -> float:
    # VmHWM starts afresh with the process; ru_maxrss would inherit this one's.
    print_peak = "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    done = subprocess.run([sys.executable, "-Wignore", "-c", f"{code}\n{print_peak}"], capture_output=True, check=True)
    kilobytes = int(done.stdout.split()[-1])
    return kilobytes / 1000


def report(what: str, value: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
    target = ""
    if at_most is not None:
        target = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    elif at_least is not None:
        target = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"{what:<68}{value:>10.3g}   {target}")
