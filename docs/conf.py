"""Sphinx's settings, for `make docs`.

The source folder is the whole repository, so a link that works in plain Markdown works on the site.
"""

import shutil
from pathlib import Path

from ibmi_cli import __version__

project, release, copyright = "ibmi", __version__, "The ibmi developers"
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"ibmi {release}"
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn the two hyphens of a flag into a dash

default_role = "code"  # of `names` in docstrings
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # NumPy's aliases expand to many lines, and the docstrings say it better
add_module_names = False
maximum_signature_line_length = 80
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

# The sidebar. It is kept out of the pages, where it would be noise in plain Markdown.
SIDEBAR = {
    "Tutorials": "tutorials/chi-square tutorials/sparse tutorials/kernel tutorials/paper",
    "Guide": "usage python factor accuracy singular auto kernels gp files scaling performance api",
    "The paper": "reproduction experiments algorithm baselines",
    "Inside": "method core architecture ../CONTRIBUTING",
}


def _toctree(options, pages):
    return "\n".join(["", "```{toctree}", ":hidden:", options, *pages, "```", ""])


def _add_contents(app, name, source):
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            source[0] += _toctree(f":caption: {caption}", [f"docs/{p}" for p in pages.split()])
    elif name == "docs/performance":
        source[0] += _toctree(":glob:", ["bench/*"])


def _add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
