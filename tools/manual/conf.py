"""Sphinx's settings."""

import re
from importlib import metadata
from typing import Any

project = html_title = "clinc"
release = metadata.version("clinc-neuro")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

default_role = "code"
myst_heading_anchors = 3
autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say it in words
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "pydata_sphinx_theme"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_sidebars: dict[str, list[str]] = {"index": []}
html_theme_options: dict[str, Any] = {"footer_start": [], "footer_end": [], "navbar_end": []}
html_context = {"default_mode": "light"}  # the figures have white backgrounds


def _keep_bars(_app: Any, _kind: str, _name: str, _thing: Any, _options: Any, lines: list) -> None:
    """In a docstring, |w| is a size, where reStructuredText would look for a substitution."""
    for k, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            break
        lines[k] = re.sub(r"(`+).*?\1|\|", lambda found: found[0] if found[1] else r"\|", line)


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("autodoc-process-docstring", _keep_bars)
