"""Every gallery script and every Python example in the docs runs."""

import importlib.util
import re
import runpy

import pytest

from support import ROOT

PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("script", sorted(ROOT.glob("gallery/*.py")), ids=lambda path: path.stem)
def test_a_gallery_script_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if script.stem in ("sumo_in_the_loop", "rush_hour", "at_a_glance") and not importlib.util.find_spec("libsumo"):
        pytest.skip("needs the extra 'sumo'")
    monkeypatch.setenv("STILLWAVE_QUICK", "1")  # the long studies then run a small part of their cases
    runpy.run_path(str(script), run_name="__main__")
    pictures = list(tmp_path.glob(f"{script.stem}*"))
    assert pictures
    assert all(picture.stat().st_size > 5000 for picture in pictures)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert examples
    exec(compile("\n".join(examples), page.name, "exec"), {"__name__": "__main__"})


def test_the_gallery_index_and_all_links_are_whole():
    index = (ROOT / "gallery" / "README.md").read_text("utf-8")
    assert not [script for script in ROOT.glob("gallery/*.py") if f"({script.name})" not in index]
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "gallery" / "README.md"]:
        prose = re.sub(r"`[^`]*`", "", page.read_text("utf-8"))
        for target, anchor in re.findall(r'(?:\]\(|src=")([^)"#]*)#?([^)"]*)', prose):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text("utf-8").lower(), (page, anchor)
