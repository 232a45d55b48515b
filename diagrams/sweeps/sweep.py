"""Runs a sweep's cases, apart from those that are already stored."""

import contextlib
import importlib.metadata
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from stillwave.diagrams.engine.progress import progress
from stillwave.diagrams.files import PathLike, require_writable
from stillwave.diagrams.sweeps.case_store import CaseStore, Outcome
from stillwave.diagrams.sweeps.cases import Case, Cases
from stillwave.diagrams.sweeps.fingerprint import Survey
from stillwave.diagrams.sweeps.job import Finished, Job, forget_results
from stillwave.diagrams.sweeps.origin import release
from stillwave.diagrams.sweeps.references import Unknowable
from stillwave.diagrams.sweeps.workers import run_all
from stillwave.solvers.checks import Count, StillwaveWarning

Runner = Callable[[Case], Outcome]
WORKERS = Count(1, 1024)
_NUMERICS = ("numba", "numpy", "scipy")
_EVERY_CORE = -1


class _Entry(NamedTuple):
    """`key` is the case's fingerprint. Where there is none, it is the case's number, and `doubt` says why."""

    case: Case
    key: str
    doubt: str | None = None


def run_cases(
    run: Runner, cases: Cases, out: PathLike | None, workers: int | None, client: Any
) -> list[dict[str, Any]]:
    """A row for each case, in order: its keys, and then its outcome."""
    store = None if out is None else CaseStore(Path(out))
    if store:
        require_writable(store.folder)
    survey = Survey()
    entries = _entries(survey, run, list(cases))
    forget_results(survey)

    outcomes = _stored_outcomes(store, entries) if store else {}
    waiting = {entry.key: entry for entry in entries if entry.key not in outcomes}
    total = len(outcomes) + len(waiting)
    has_users_code = bool(survey.imported) or any(entry.doubt for entry in entries)
    tasks = ((key, entry.case) for key, entry in waiting.items())
    results = run_all(Job.of(run, survey.imported), tasks, workers or _EVERY_CORE, client, fresh=has_users_code)

    told = set()
    with progress(total, "cases") as show, contextlib.closing(results):
        for key, finished in results:
            outcomes[key] = finished.outcome
            why_not_kept = _keep(store, waiting[key], finished) if store else None
            caveat = finished.difference or why_not_kept
            if caveat and caveat not in told:
                told.add(caveat)
                warnings.warn(caveat, StillwaveWarning, stacklevel=3)
            if show:
                show(len(outcomes))
    # The swept keys stand first, and win over a metric of the same name.
    return [entry.case | outcomes[entry.key] | entry.case for entry in entries]


def _entries(survey: Survey, run: Runner, cases: list[Case]) -> list[_Entry]:
    versions = [importlib.metadata.version(package) for package in _NUMERICS]
    try:
        common = survey.fingerprint(run, release(), sys.version_info[:2], *versions)
    except Unknowable as reason:
        return [_Entry(case, f"case {number}", str(reason)) for number, case in enumerate(cases)]
    entries = []
    for number, case in enumerate(cases):
        try:
            entries.append(_Entry(case, survey.fingerprint(common, case)))
        except Unknowable as reason:
            entries.append(_Entry(case, f"case {number}", str(reason)))
    return entries


def _stored_outcomes(store: CaseStore, entries: list[_Entry]) -> dict[str, Outcome]:
    found = {entry.key: store.load(entry.key) for entry in entries if not entry.doubt}
    return {key: outcome for key, outcome in found.items() if outcome}


def _keep(store: CaseStore, entry: _Entry, finished: Finished) -> str | None:
    """Store the case if it would come out the same again. Gives a warning if that cannot be known."""
    if doubt := entry.doubt or finished.unseen:
        return (
            f"Cases of this sweep are not kept, and will run again: what decides them cannot be known, because "
            f"{doubt}. To make it resumable, do that once outside the swept code, and pass in plain values."
        )
    if finished.lasting:
        store.save(entry.key, entry.case, finished.outcome, finished.files)
    return None
