"""Build the manual as a site with Sphinx. The reference comes from the docstrings of the installed sigjit."""

import re

from sphinx.application import Sphinx

import sigjit

project = "sigjit"
release = sigjit.__version__
root_doc = "contents"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Headings get the anchors that GitHub gives them, so one link serves the site and the plain files.
myst_heading_anchors = 4

# A name in backticks in a docstring links to that object, or else is set as code.
default_role = "py:obj"
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_inherit_docstrings = False  # PyTorch's own say nothing of signatures
napoleon_google_docstring = False
napoleon_use_param = False  # parameters that share a line keep one description
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["tables.css"]
html_css_files = ["tables.css"]
smartquotes_action = "D"  # dashes only, since a method such as "S" is a Python string
html_title = f"sigjit {release}"
html_show_copyright = False
html_copy_source = False


def offer_outside_files(app: Sphinx, page: str, source: list[str]) -> None:
    """Make a download of a link to Markdown outside docs/, which would otherwise be taken for a missing page."""
    source[0] = re.sub(r"\]\((\.\./[^)]*\.md)\)", r"](path:\1)", source[0])


def unfold_errors(app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Put the description in "SomeError : as for `sig`" on its own line, the only form that Napoleon reads."""
    lines[:] = re.sub(r"^(\w+Error(?:, \w+)*) : ", r"\1\n    ", "\n".join(lines), flags=re.MULTILINE).split("\n")


def setup(app: Sphinx) -> None:
    app.connect("source-read", offer_outside_files)
    app.connect("autodoc-process-docstring", unfold_errors, priority=400)  # before Napoleon, at 500
