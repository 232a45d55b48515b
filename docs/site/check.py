"""Checks the built site: it needs no network, its links hold, no name is missing, and no markup is left raw."""

import functools
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup

from docs.site.pages import SITE
from docs.site.reference import entries

STYLE_ADDRESS = re.compile(r"""(?:url\(|@import\s+(?=["']))["']?([^"')]+)""")
RAW_MARKUP = re.compile(r"\\[A-Za-z]+|\$|`|:math:|\.\. math|^\s*>>>|^\s*(?:Args|Inputs|Outputs|Returns):", re.MULTILINE)
VERBATIM = {"code", "pre", "math", "script", "style"}


@functools.cache
def parsed(page: Path) -> BeautifulSoup:
    return BeautifulSoup(page.read_text("utf-8"), "html.parser")


@functools.cache
def anchors(page: Path) -> set[str]:
    return {str(tag["id"]) for tag in parsed(page).select("[id]")}


def address_faults(file: Path, address: str, *, is_loaded: bool) -> Iterator[str]:
    """A link may lead away from the site; what a page loads may not."""
    url = urlsplit(address)
    if url.scheme or url.netloc:
        if is_loaded and url.scheme != "data":
            yield f"loads {address} from the network"
        return
    target = (file.parent / unquote(url.path)).resolve() if url.path else file
    if not target.is_file() or not target.is_relative_to(SITE):
        yield f"refers to {address}, which is not in the site"
    elif url.fragment and target.suffix == ".html" and unquote(url.fragment) not in anchors(target):
        yield f"refers to {address}, but that page has no such anchor"


def style_faults(file: Path) -> Iterator[str]:
    for address in STYLE_ADDRESS.findall(file.read_text("utf-8")):
        yield from address_faults(file, address, is_loaded=True)


def page_faults(page: Path) -> Iterator[str]:
    for attribute in ("href", "src"):
        for tag in parsed(page).select(f"[{attribute}]"):
            yield from address_faults(page, str(tag[attribute]), is_loaded=tag.name != "a")
    for text in parsed(page).find_all(string=RAW_MARKUP):
        if not VERBATIM & {parent.name for parent in text.parents}:
            yield f"shows raw markup: {text.strip()}"


def faults() -> Iterator[str]:
    for pattern, check in (("*.html", page_faults), ("*.css", style_faults)):
        for file in sorted(SITE.rglob(pattern)):
            yield from (f"{file.relative_to(SITE)} {fault}" for fault in check(file))
    for entry in entries():
        page = SITE / "docs" / "reference" / f"{entry.page}.html"
        if not page.exists() or entry.path not in anchors(page):
            yield f"{entry.path} has no page"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
