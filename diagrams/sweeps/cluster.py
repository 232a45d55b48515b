"""Runs tasks on a Dask cluster, and says plainly what went wrong with the cluster."""

import contextlib
import importlib.metadata
import itertools
import logging
import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from stillwave.blocks.extras import require
from stillwave.diagrams.sweeps.origin import release
from stillwave.solvers.checks import InputError, StillwaveWarning

GO_ON = "With an output folder, the finished cases are kept; run the sweep again to go on."
WORKER_DIED = f"A worker died, perhaps out of memory. {GO_ON}"
_CONNECTING = 10  # seconds
_PATIENCE = 30  # seconds for which a scheduler may be silent
_TASKS_A_THREAD = 4  # under way at a time, so that memory does not grow with the sweep
_ASK_EVERY = 5  # seconds between counts of the threads


def on_dask(work: Callable[[Any], Any], tasks: Iterator[Any], client: Any) -> Generator[Any, None, None]:
    """`client` is a Dask client, or a scheduler's address."""
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connected(distributed, client))
        address = getattr(client.scheduler, "address", None)
        try:
            yield from _results(work, tasks, client)
        except distributed.KilledWorker:
            raise InputError(WORKER_DIED) from None
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            # What Dask raises for a closed connection differs between its versions, down to a bare Exception.
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            place = f" at {address}" if address else ""
            raise InputError(f"The Dask scheduler{place} was lost. Start it, or connect, again. {GO_ON}") from None


@contextlib.contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    """A client of our own. Its log is muted, since each failure is reported once, as an error."""
    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        try:
            client = distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError, CancelledError):
                client.close(timeout=2)


def _results(work: Callable[[Any], Any], tasks: Iterator[Any], client: Any) -> Iterator[Any]:
    dumps = require("cloudpickle", "dask").dumps
    packed_work = dumps(work)
    guarded = _guarded(release())
    threads = _threads(client)
    if not threads:
        message = "The Dask cluster has no workers. The sweep waits until one joins."
        warnings.warn(message, StillwaveWarning, stacklevel=2)
    running: list[Any] = []
    last_asked = time.monotonic()
    while True:
        room = _TASKS_A_THREAD * max(1, threads) - len(running)
        for task in itertools.islice(tasks, max(0, room)):
            running.append(client.submit(guarded, packed_work, dumps(task), pure=False))
        if not running:
            return
        if client.status != "running":
            raise ConnectionError
        done = [future for future in running if future.done()]
        for future in done:
            running.remove(future)
            refusal, result = future.result(timeout=_PATIENCE)
            if refusal:
                raise InputError(refusal)
            yield result
        if not done:
            time.sleep(0.01)
        if time.monotonic() > last_asked + _ASK_EVERY:
            threads = _threads(client)
            last_asked = time.monotonic()


def _threads(client: Any) -> int:
    """It raises TimeoutError for a scheduler that has gone silent without closing the connection."""
    return int(sum(client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE).values()))


def _guarded(expected: str) -> Callable[[bytes, bytes], tuple[str, Any]]:
    """A function that gives (a refusal, None) or ("", the result).

    It is nested so that it travels whole, and names nothing of stillwave's until it knows which one the worker has.
    """

    def guarded(work: bytes, task: bytes) -> tuple[str, Any]:
        try:
            found = f"stillwave {importlib.import_module('stillwave.diagrams.sweeps.origin').release()}"
        except ImportError:
            try:
                found = f"stillwave {importlib.metadata.version('stillwave')} (another source)"
            except ImportError:
                found = "no stillwave"
        if found != f"stillwave {expected}":
            mend = "Install the same one on every worker, and restart them."
            return f"A Dask worker has {found}, but this is stillwave {expected}. {mend}", None
        try:
            function = pickle.loads(work)
            argument = pickle.loads(task)
        except (ImportError, AttributeError) as error:
            return f"A Dask worker cannot load the sweep's code: {error}. Install that on every worker.", None
        return "", function(argument)

    return guarded
