"""The package as users get it. Dependencies come from this environment, so no network is needed."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import pytest

from support import ROOT

PIP = [sys.executable, "-m", "pip", "-q"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
PARTS = ("solvers", "blocks", "diagrams")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for part in PARTS:
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install_and_run(requirement, arguments, tmp_path):
    """It installs into `site`, and runs in `empty`."""
    site = tmp_path / "site"
    empty = tmp_path / "empty"
    empty.mkdir()
    subprocess.run([*PIP, "install", *OFFLINE, "--no-compile", "--target", site, requirement], check=True)
    environment = {key: value for key, value in os.environ.items() if key not in ("DISPLAY", "MPLBACKEND")}
    environment["PYTHONPATH"] = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    # -S keeps the editable install of the working copy out of the way.
    command = [sys.executable, "-S", site / "bin" / "stillwave", *arguments]
    return subprocess.run(command, cwd=empty, env=environment, capture_output=True, text=True, check=True).stdout


def test_the_wheel_is_complete_and_runs(source, tmp_path):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    files = {f"stillwave/{path.relative_to(source)}" for part in PARTS for path in (source / part).rglob("*.*")}
    with zipfile.ZipFile(wheel) as archive:
        assert files <= set(archive.namelist())
    assert "output feedback" in install_and_run(wheel, ["demo"], tmp_path)
    assert len(list((tmp_path / "empty").rglob("*.png"))) == 7
    assert (tmp_path / "empty" / "stillwave-out" / "demo" / "report.html").exists()


def test_every_dependency_has_an_oldest_version_to_test():
    pins = subprocess.run([sys.executable, ROOT / ".ci" / "oldest.py"], capture_output=True, text=True, check=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("control", "dask", "data", "sumo", "xarray")]
    needed = {each.replace(">=", "==") for group in (project["dependencies"], *extras) for each in group}
    assert needed <= set(pins.stdout.split())


def test_a_git_url_installs_and_runs(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=stillwave", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (
        ["init", "-q"],
        ["add", "pyproject.toml", "README.md", "LICENSE", *PARTS],
        ["commit", "-qm", "Test"],
    ):
        subprocess.run([*git, *command], check=True)
    printed = install_and_run(f"git+{source.as_uri()}", ["analyze", "one-class", "--json"], tmp_path)
    assert json.loads(printed)["settling_time"] == pytest.approx(500 / 10 + 500 / 20)
    # The same files as the wheel's, so they run the same demo.
    for path in (path for part in PARTS for path in (source / part).rglob("*.*")):
        assert (tmp_path / "site" / "stillwave" / path.relative_to(source)).read_bytes() == path.read_bytes()
