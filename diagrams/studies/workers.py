"""Runs one function over many arguments, on local cores with joblib or on a Dask cluster."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from importlib import import_module
from typing import Any

from stillwave.blocks.extras import require
from stillwave.solvers.checks import InputError

Task = tuple[str, dict[str, Any]]
_ONE_AT_A_TIME = threading.RLock()  # warning filters, thread limits and SUMO all belong to the process, not the thread
_CRASH = "A worker died, perhaps out of memory. The finished cases are kept; run the sweep again to go on."


def run_all(
    job: Callable[[dict[str, Any]], Any], tasks: Iterable[Task], workers: int, client: Any
) -> Generator[tuple[str, Any], None, None]:
    """(key, result) for each (key, argument), in the order in which they finish."""
    if client is not None:
        yield from _on_dask(job, iter(tasks), client)
        return
    joblib = import_module("joblib")
    try:
        pool = joblib.Parallel(n_jobs=workers, return_as="generator_unordered", batch_size=1)
        yield from pool(joblib.delayed(_run_one)(job, task) for task in tasks)
    except BrokenExecutor:
        raise InputError(_CRASH) from None


def _on_dask(
    job: Callable[[dict[str, Any]], Any], tasks: Iterable[Task], client: Any
) -> Generator[tuple[str, Any], None, None]:
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {client}: {error}. Check the address.") from None

        def submitted(count: int) -> list[Any]:
            return [
                client.submit(functools.partial(_run_one, job, task), pure=False)
                for task in itertools.islice(tasks, count)
            ]

        # A few tasks for each thread are under way at a time, so memory does not grow with the sweep.
        running = distributed.as_completed(submitted(4 * max(1, sum(client.nthreads().values()))), loop=client.loop)
        for future in running:
            running.update(submitted(1))
            try:
                yield future.result()
            except distributed.KilledWorker:
                raise InputError(_CRASH) from None


def _run_one(job: Callable[[dict[str, Any]], Any], task: Task) -> tuple[str, Any]:
    # Threaded linear algebra rounds differently, and results must not depend on the number of workers.
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1):
        return task[0], job(task[1])


@functools.cache
def _thread_pools() -> Any:
    import_module("scipy.linalg")  # it brings a pool of its own, which must be loaded to be found
    return import_module("threadpoolctl").ThreadpoolController()
