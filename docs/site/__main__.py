"""Builds the site into build/docs. Run it from the repository's root: `python -m docs.site`."""

import shutil
import sys

from sphinx.cmd.build import main

from docs.site import pages, reference
from docs.site.pages import ROOT, SITE

SOURCE = ROOT / "build" / "docs-source"

if __name__ == "__main__":
    # Sphinx neither removes the page of a name that is gone, nor repeats the warnings of a page that it has cached.
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    pages.write(SOURCE)
    reference.write(SOURCE / "docs")
    options = ["--quiet", "--fail-on-warning", f"--conf-dir={ROOT}/docs/site", f"--doctree-dir={SOURCE}/.doctrees"]
    sys.exit(main([*options, str(SOURCE), str(SITE)]))
