"""Finished cases on disk: one small JSON file each, named by the case's fingerprint."""

import json
from pathlib import Path
from typing import Any

from stillwave.diagrams.files import writing
from stillwave.solvers.checks import InputError

FORMAT = 1
Outcome = dict[str, Any]


def load_outcome(folder: Path, key: str) -> Outcome | None:
    """None for a case that is not there, or whose file is damaged: it is simply run again."""
    path = folder / "cases" / f"{key}.json"
    try:
        stored = json.loads(path.read_bytes())
        newer, outcome = stored["format"] > FORMAT, dict(stored.get("outcome", {}))
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if newer:
        raise InputError(
            f"{path} has format {stored['format']}, and this version reads up to {FORMAT}. Upgrade stillwave."
        )
    return outcome if "status" in outcome else None


def save_outcome(folder: Path, key: str, case: dict[str, Any], outcome: Outcome) -> None:
    with writing(folder / "cases" / f"{key}.json") as file:
        file.write(json.dumps({"format": FORMAT, "case": case, "outcome": outcome}, default=repr).encode())
