"""What a worker does with one case: run it, and tell on what the outcome rests."""

import contextlib
import importlib
import os
import secrets
import socket
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import attrs

from stillwave.blocks.extras import MissingExtra
from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.sweeps.case_store import Outcome
from stillwave.diagrams.sweeps.cases import Case
from stillwave.diagrams.sweeps.fingerprint import Survey
from stillwave.diagrams.sweeps.reads import Reads, watching
from stillwave.diagrams.sweeps.references import Unknowable
from stillwave.solvers.checks import InputError

_MOST_SWEEPS = 16  # that share a worker at one time


class _Visit(NamedTuple):
    """What one process knows of one sweep."""

    reads: Reads
    difference: str


_visits: dict[str, _Visit] = {}


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@attrs.frozen
class Finished:
    """files: what the case read, with hashes. unseen: why that list may not be complete.

    difference: a warning that the worker ran other code than the session has.
    lasting: whether a second try would give the same.
    """

    outcome: Outcome
    files: dict[str, str]
    unseen: str
    difference: str
    lasting: bool


@attrs.frozen
class Job:
    """`imported` has the hash of each (module, name) of the user's that a worker imports for itself."""

    run: Callable[[Case], Outcome]
    imported: dict[tuple[str, str], str | None]
    _sweep: str = attrs.field(init=False, factory=secrets.token_hex)
    _home: tuple[str, int] = attrs.field(init=False, factory=_this_process)

    @classmethod
    def of(cls, run: Callable[[Case], Outcome], imported: Iterable[tuple[str, str]]) -> "Job":
        return cls(run, {place: _imported_hash(*place) for place in sorted(imported)})

    def __call__(self, case: Case) -> Finished:
        reads, difference = self._visit()
        lasting = True
        try:
            with quietly(), watching(reads):
                outcome = self.run(case)
        except MissingExtra:
            raise
        except Exception as error:
            outcome = _failure(error)
            lasting = not isinstance(error, OSError | MemoryError | ImportError)
        return Finished(outcome, dict(reads.files), reads.unseen, difference, lasting and not difference)

    def _visit(self) -> _Visit:
        if self._sweep not in _visits:
            if len(_visits) >= _MOST_SWEEPS:
                del _visits[next(iter(_visits))]
            is_home = self._home == _this_process()
            _visits[self._sweep] = _Visit(Reads(), "" if is_home else self._difference())
        return _visits[self._sweep]

    def _difference(self) -> str:
        """A worker imports the user's modules from its disk, and knows nothing of changes made in the session."""
        for module, _ in self.imported:  # all first, since a package gains a name with each of its modules
            with contextlib.suppress(ImportError):
                importlib.import_module(module)
        for (module, name), expected in self.imported.items():
            if _imported_hash(module, name) != expected:
                return (
                    f"The workers' {'.'.join(filter(None, (module, name)))} differs from this session's. The rows come "
                    "from theirs, and are not kept. Reload the module and restart any cluster, or pass workers=1."
                )
        return ""


def forget_results(survey: Survey) -> None:
    """A cache that is already filled would hide the files from which it was filled."""
    for cached in survey.caches:
        cached.cache_clear()


def _imported_hash(module: str, name: str) -> str | None:
    survey = Survey(ambient=False)
    try:
        found: Any = importlib.import_module(module)
        return survey.fingerprint(getattr(found, name, None) if name else found)
    except (ImportError, Unknowable):
        return None
    finally:
        forget_results(survey)


def _failure(error: Exception) -> Outcome:
    diverged = isinstance(error, SimulationError) and error.diverged
    reason = str(error) if isinstance(error, InputError | SimulationError) else f"{type(error).__name__}: {error}"
    return {"status": "diverged" if diverged else "failed", "reason": reason}
