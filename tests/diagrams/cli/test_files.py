"""Writing that fails harms nothing that was there."""

import errno
import os
import subprocess
import sys

import pytest

from stillwave.diagrams.cli import main

RUN = ["run", "paper", "--set", "plant.cells=20", "initial.amplitude=0.001"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", [RUN, ["sweep", "paper", "--grid", "plant.cells=10", "--workers", "1"]])
def test_a_full_disk(command, tmp_path, monkeypatch, capsys):
    assert main([*command, "--out", str(tmp_path)]) == 0
    before = contents(tmp_path)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert main([*command, "--set", "road.length=900m", "--out", str(tmp_path)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_write_that_the_system_cuts_short(tmp_path):
    pytest.importorskip("resource")
    assert main([*RUN, "--out", str(tmp_path)]) == 0
    before = contents(tmp_path)
    code = "import resource, sys; from stillwave.diagrams.cli import main\n"
    code += (
        f"resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)); sys.exit(main({[*RUN, '--out', str(tmp_path)]}))"
    )
    done = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Cannot write" in done.stderr
    assert contents(tmp_path) == before


def test_an_unwritable_folder_is_found_before_the_run(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    assert main([*RUN, "--out", str(tmp_path / "file" / "out")]) == 2
    printed = capsys.readouterr()
    assert (printed.out, "Cannot write" in printed.err) == ("", True)
    assert contents(tmp_path) == {"file": b"kept"}
