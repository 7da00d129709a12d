"""Sphinx's settings. The pages are plain Markdown, and `make docs` builds them into docs/_build."""

import re

from sphinx.application import Sphinx

import roadgrid

project = "roadgrid"
author = "The roadgrid developers"
release = roadgrid.__version__

extensions = ["myst_parser"]
exclude_patterns = ["_build"]
myst_heading_anchors = 4
smartquotes = False
nitpicky = True

html_theme = "furo"
html_title = f"roadgrid {release}"
html_show_copyright = False
html_copy_source = False
html_use_index = False


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the headings and links of index.md, so that it needs no list of its own."""
    if page == "index":
        _, *parts = re.split(r"(?m)^## (.*)", source[0])
        for heading, text in zip(parts[::2], parts[1::2], strict=True):
            pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", text))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
