"""Copies the Markdown pages for Sphinx, and adds what only a site needs: contents, and a page for each linked file.

The copies keep the repository's layout, so a link that works on a code host works in the site.
"""

import ast
import os
import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "build" / "docs"

# A page that is missing here fails the build.
CONTENTS = {
    "Start": ["docs/tutorial", "docs/extending", "gallery/README"],
    "Toolbox": ["docs/blocks", "docs/diagrams", "docs/integration", "docs/linear-models"],
    "Traffic": [
        "docs/scenarios",
        "docs/speed-control",
        "docs/command-line",
        "docs/studies",
        "docs/reading",
        "docs/data",
        "docs/estimation",
    ],
    "Look up": ["docs/reference", "docs/mathematics", "docs/formats", "docs/measurements"],
    "Develop": ["docs/architecture", "CONTRIBUTING"],
}
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml"}
LINK_TARGET = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def write(folder: Path) -> None:
    shutil.copytree(ROOT / "docs" / "pictures", folder / "docs" / "pictures")
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "gallery/README.md", *ROOT.glob("docs/*.md")]:
        _copy_page(page, folder)
    for caption, names in CONTENTS.items():
        add_contents(folder / "index.md", names, caption)
    gallery = folder / "gallery" / "README.md"
    scripts = dict.fromkeys(re.findall(r"\]\((\w+\.py)\.md\)", gallery.read_text("utf-8")))
    add_contents(gallery, list(scripts))


def add_contents(page: Path, names: list[str], caption: str = "") -> None:
    """List these pages under `page` in the sidebar."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    append(page, "\n".join(["```{toctree}", *options, "", *names, "```"]))


def append(page: Path, text: str) -> None:
    page.parent.mkdir(parents=True, exist_ok=True)
    with page.open("a", encoding="utf-8") as file:
        file.write(f"{text}\n\n")


def _place(file: Path) -> Path:
    """Where a file of the repository stands among Sphinx's sources."""
    if file == ROOT / "README.md":
        return Path("index.md")
    place = file.relative_to(ROOT)
    return place if file.suffix == ".md" else place.with_name(f"{file.name}.md")


def _copy_page(page: Path, folder: Path) -> None:
    def relink(link: re.Match[str]) -> str:
        file = (page.parent / link[0]).resolve()
        if not file.is_file() or file.parent.name == "pictures":
            return link[0]
        shown = folder / _place(file)
        if file.suffix != ".md" and not shown.exists():
            append(shown, _listing(file))
        return Path(os.path.relpath(shown, copy.parent)).as_posix()

    copy = folder / _place(page)
    append(copy, LINK_TARGET.sub(relink, page.read_text("utf-8")))


def _listing(file: Path) -> str:
    """The page of a source file. That of a gallery script starts with its description and its picture."""
    text = file.read_text("utf-8")
    code = f"````{LANGUAGES.get(file.suffix, 'none')}\n{text}````"
    if file.parent.name != "gallery":
        return f"---\norphan: true\nnosearch: true\n---\n\n# {file.relative_to(ROOT).as_posix()}\n\n{code}"
    description = ast.get_docstring(ast.parse(text))
    picture = f"![What the script draws](../docs/pictures/{file.stem}.png)"
    return f"# {file.name}\n\n{description}\n\n{picture}\n\n{code}"
