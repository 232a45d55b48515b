import base64
import html
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from stillwave.diagrams import compare, load_scenario
from stillwave.diagrams.cli import main
from support import LIMITS

NAME = '</script><img src=x onerror="document.title=1">$a^$'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    base = load_scenario(
        "one-class",
        {
            "plant.cells": 20,
            "initial.amplitude": 0.01,
            **{key.replace("__", "."): value for key, value in LIMITS.items()},
        },
    )
    scenario = base.changed({"classes": {NAME: base.tables["classes"]["cars"]}})
    comparison = compare(
        scenario, {NAME: {"observer.kind": "kalman"}, "idle": {"controller.kind": "none", "run.duration": "20 s"}}
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    comparison.to_html(path)
    return comparison, path


def test_the_page_is_self_contained_and_names_stay_text(report):
    text = report[1].read_text("utf-8")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', text))
    assert "<img src=x" not in text
    assert re.search(rf"On this road, {re.escape(html.escape(NAME))} settles after [\d.]+ s; idle ends too early", text)
    assert "<td>road.length</td><td>500 m</td>" in text


def test_its_scenario_runs_again_to_the_same_numbers(report, tmp_path):
    comparison, path = report
    (tmp_path / "again.toml").write_bytes(
        base64.b64decode(re.search(r'application/toml;base64,([^"]*)', path.read_text("utf-8"))[1])
    )
    again = load_scenario(tmp_path / "again.toml")
    assert again.tables["observer"]["covariance_cells"] == 60
    assert np.array_equal(again.run()["plant.state"].values, comparison.results[NAME]["plant.state"].values)


def test_the_slider_in_a_browser(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs chromium")
    drive = """<script>
        const input = document.querySelector("input"), line = document.querySelector("polyline");
        const height = () => line.getBBox().height.toFixed(0), first = height();
        input.value = input.max;
        input.dispatchEvent(new Event("input"));
        const loaded = () => [...document.images].filter((image) => image.naturalWidth).length;
        onload = () => document.body.append(`[${first}|${height()}|${loaded()}|${document.title}]`);
    </script>"""
    (tmp_path / "page.html").write_text(report[1].read_text("utf-8").replace("</body>", f"{drive}</body>"), "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    first, last, images, title = re.search(r"\[(\d+)\|(\d+)\|(\d+)\|(.*?)\]", shown).groups()
    assert (int(first) > 30, int(last) < 3, images, title) == (True, True, "5", "one-class")
    assert f"<output>t = {report[0].scenarios[NAME].duration:.1f} s</output>" in shown
    assert f"{html.escape(NAME, quote=False)}.speed (km/h)</text>" in shown


def test_a_variant_that_breaks_off_is_still_reported(tmp_path):
    keys = ["plant.cells=10", "run.duration=3000s", "controller.gain=1e9veh/h/%", "meter.period=5s"]
    assert main(["compare", "paper", "alinea", "none", "--set", *keys, "--out", str(tmp_path)]) == 0
    assert "alinea breaks off" in (tmp_path / "report.html").read_text("utf-8")
    assert main(["run", "paper", "--set", "controller.kind=alinea", *keys, "--out", str(tmp_path)]) == 1
    assert (tmp_path / "partial.npz").exists()
