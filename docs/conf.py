"""Sphinx's settings for the manual and the API reference: sphinx-build -W docs build/site"""

from twostage import __version__

project, release = "twostage", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"twostage {release}", False
html_static_path, html_css_files = ["_static"], ["site.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "literal"
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_use_rtype = False


def _bars_are_absolute_values(app, what, name, member, options, lines):
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def _skip_generated(app, what, name, member, skip, options):
    """scikit-learn adds methods such as set_score_request to every estimator."""
    return True if name.endswith("_request") else None


def setup(app):
    app.connect("autodoc-process-docstring", _bars_are_absolute_values)
    app.connect("autodoc-skip-member", _skip_generated)
