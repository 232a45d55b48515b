"""Finished cases on disk: one small JSON file each, named by the case's fingerprint.

Which files a case reads is known only once it has run. Their paths are kept under `reads/`, and their content goes
into the name of the case's file.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from stillwave.diagrams.files import writing
from stillwave.diagrams.sweeps.fingerprint import fingerprint
from stillwave.diagrams.sweeps.reads import content_hash
from stillwave.solvers.checks import InputError

FORMAT = 1
Outcome = dict[str, Any]


@attrs.define
class CaseStore:
    folder: Path
    _hashes: dict[str, str] = attrs.Factory(dict)

    def load(self, key: str) -> Outcome | None:
        """The case's outcome, if the files that it read are as they were."""
        paths = _read(self.folder / "reads" / f"{key}.json").get("paths")
        files = {path: self._hash(path) for path in map(str, paths)} if isinstance(paths, list) else {}
        return load_outcome(self.folder, _with_files(key, files))

    def save(self, key: str, case: Mapping[str, Any], outcome: Outcome, files: Mapping[str, str]) -> None:
        listing = self.folder / "reads" / f"{key}.json"
        if files or listing.exists():
            _write(listing, {"paths": sorted(files)})
        described = {str(name): value if _is_json(value) else repr(value) for name, value in case.items()}
        _write(self.folder / "cases" / f"{_with_files(key, files)}.json", {"case": described, "outcome": outcome})

    def _hash(self, path: str) -> str:
        if path not in self._hashes:
            self._hashes[path] = content_hash(path)
        return self._hashes[path]


def load_outcome(folder: Path, key: str) -> Outcome | None:
    """None for a case that is not there, or whose file is damaged: it is simply run again."""
    outcome = _read(folder / "cases" / f"{key}.json").get("outcome")
    return outcome if isinstance(outcome, dict) and "status" in outcome else None


def _with_files(key: str, files: Mapping[str, str]) -> str:
    # From another working folder, the same code may read other files.
    return fingerprint(key, str(Path.cwd()), sorted(files.items())) if files else key


def _read(path: Path) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        is_newer = stored["format"] > FORMAT
    except (OSError, ValueError, LookupError, TypeError):
        return {}
    if is_newer:
        raise InputError(
            f"{path} has format {stored['format']}, and this version reads up to {FORMAT}. Upgrade stillwave."
        )
    return stored


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with writing(path) as file:
        file.write(json.dumps({"format": FORMAT, **content}, default=repr).encode())


def _is_json(value: object) -> bool:
    try:
        json.dumps(value, default=repr)
    except (TypeError, ValueError):
        return False
    return True
