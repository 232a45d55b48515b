"""Sphinx's settings."""

import importlib.metadata

project = "stillwave"
release = importlib.metadata.version(project)

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "docs.site.equations",
    "docs.site.links",
    "docs.site.signatures",
]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
default_role = "code"
highlight_language = "none"
smartquotes_action = "D"  # dashes only: a value in curled quotes cannot be pasted

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # signatures.py writes shorter ones
autosummary_generate = False
napoleon_custom_sections = [("Inputs", "params_style"), ("Outputs", "params_style"), ("Attributes", "params_style")]
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_domain_indices = False
html_use_index = False
html_show_copyright = False
html_show_search_summary = False  # it fetches each page, which browsers forbid under file://

copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
