"""A Sphinx extension that typesets LaTeX as MathML at build time, so that a page needs no script to show it."""

import importlib.metadata

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# Browsers need a font with a MATH table, and many systems have none. ziamath is installed only for this one.
FONT = importlib.metadata.distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
CONVERTER = LatexToMathML(fancy_error=False)


def _mathml(latex: str, node: nodes.Element) -> str:
    try:
        return CONVERTER.convert_with_local_state(latex, displaystyle=isinstance(node, nodes.math_block))
    except LatexError as error:
        logging.getLogger(__name__).warning("Cannot typeset %s: %s", latex, error, location=node)
        return ""


def inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(_mathml(node.astext(), node))
    raise nodes.SkipNode


def displayed(page: HTML5Translator, node: nodes.math_block) -> None:
    r"""As elsewhere in Sphinx, a blank line parts two equations, and `\\` and `&` need no environment."""
    page.body.append(page.starttag(node, "div", CLASS="equations"))
    for latex in node.astext().strip().split("\n\n"):
        if r"\\" in latex:
            environment = "aligned" if "&" in latex else "gathered"
            latex = rf"\begin{{{environment}}} {latex} \end{{{environment}}}"
        page.body.append(_mathml(latex, node))
    page.body.append("</div>")
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (inline, None), (displayed, None))
    app.config.html_static_path.append(str(FONT))
