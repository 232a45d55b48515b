"""A Sphinx extension that links code such as `Gain`, `Diagram.run` or `compare(scenario)` to the reference."""

import re
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

from docs.site.reference import entries

PATHS = {entry.name: entry.path for entry in entries()}
NAME = re.compile(r"(?:stillwave\.\w+\.)?(?P<name>\w+)(?P<member>\.\w+)?(?:\(.*\))?", re.DOTALL)


def link_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        found = NAME.fullmatch(code.astext())
        if not found or found["name"] not in PATHS:
            continue
        target = PATHS[found["name"]] + (found["member"] or "")
        is_this_page = app.env.docname.endswith(target)
        if not is_this_page and not isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            code.parent.replace(code, link)


def link_types(app: Sphinx, page: nodes.document) -> None:
    """Signatures give types by their bare names, which Sphinx would look for in the same package only."""
    for link in page.findall(pending_xref):
        if link.get("refdomain") == "py" and link["reftarget"] in PATHS:
            link["reftarget"] = PATHS[link["reftarget"]]


def drop_back_links(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: object) -> None:
    """viewcode's links back from the source break in a module that defines both public and received names."""
    if page.startswith("_modules/"):
        context["body"] = re.sub(r'<a class="viewcode-back".*?</a>\n?', "", context["body"])


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", drop_back_links)
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", link_types)
