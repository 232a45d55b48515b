"""Runs one function over many arguments, on local cores with joblib or on a Dask cluster."""

import functools
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

from stillwave.diagrams.sweeps.cluster import WORKER_DIED, on_dask
from stillwave.diagrams.sweeps.fingerprint import environment
from stillwave.solvers.checks import InputError

Task = tuple[str, dict[str, Any]]
_ONE_AT_A_TIME = threading.RLock()  # warning filters, thread limits and SUMO all belong to the process, not the thread
_last_surroundings: list[object] = []  # the working folder and environment in which the local workers started


def run_all(
    job: Callable[[dict[str, Any]], Any], tasks: Iterable[Task], workers: int, client: Any, *, fresh: bool
) -> Generator[tuple[str, Any], None, None]:
    """(key, result) for each (key, argument), in the order in which they finish.

    fresh: start the local workers anew, so that they import the user's modules as they are now.
    """
    work = functools.partial(_run_one, job)
    if client is not None:
        yield from on_dask(work, iter(tasks), client)
        return
    joblib = import_module("joblib")
    if workers != 1:
        _retire_stale_workers(fresh)
    try:
        pool = joblib.Parallel(n_jobs=workers, return_as="generator_unordered", batch_size=1)
        yield from pool(joblib.delayed(work)(task) for task in tasks)
    except BrokenExecutor:
        raise InputError(WORKER_DIED) from None


def _retire_stale_workers(fresh: bool) -> None:
    """joblib keeps its processes between calls, with the modules, folder and environment of their start."""
    surroundings = [Path.cwd(), environment()]
    if fresh or surroundings != _last_surroundings:
        import_module("joblib.executor").get_memmapping_executor(1).terminate()
    _last_surroundings[:] = surroundings


def _run_one(job: Callable[[dict[str, Any]], Any], task: Task) -> tuple[str, Any]:
    key, case = task
    # Threaded linear algebra rounds differently, and results must not depend on the number of workers.
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1):
        return key, job(case)


@functools.cache
def _thread_pools() -> Any:
    import_module("scipy.linalg")  # it brings a pool of its own, which must be loaded to be found
    return import_module("threadpoolctl").ThreadpoolController()
