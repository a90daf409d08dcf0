"""Sphinx's settings. The site's root is the repository's, so that links work alike there and in plain Markdown."""

import re
import shutil
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import gpubf

project = "gpubf"
release = gpubf.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

myst_heading_anchors = 3
smartquotes = False  # which would turn the -- of a flag into a dash
default_role = "literal"  # a docstring's `name` is code, as in Markdown
autodoc_default_options = {"members": True, "inherited-members": "BaseException,tuple"}
autodoc_typehints = "none"  # the docstrings give each type, with its shape
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"gpubf {release}"
html_show_copyright = False
html_static_path = html_css_files = ["site.css"]

_MANUAL_TABLE = re.compile(r"^\| ([^|]+) \| \|\n\| --- \| --- \|\n((?:\|.*\n)+)", re.MULTILINE)


def _contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the site's menu from the README's tables of pages."""
    if page == root_doc:
        for caption, rows in _MANUAL_TABLE.findall(source[0]):
            source[0] += _contents(caption, re.findall(r"^\| \[.*?\]\((.*?)\.md\)", rows, re.MULTILINE))
        source[0] += _contents("From the docstrings", ["docs/reference/library", "docs/reference/command"])


def _escape_equations(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Keep the bars and stars of a docstring's equations, such as |g|², from being read as markup."""
    for index, line in enumerate(lines):
        if line == "Examples":
            break
        lines[index] = re.sub(r"(`[^`]*`)|([|*])", lambda found: found[1] or f"\\{found[2]}", line)


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-docstring", _escape_equations, priority=100)  # before Napoleon adds its markup
    app.connect("build-finished", _add_index)
