"""The manual as a website: sphinx-build -W docs build/manual"""

from eo_solver import __version__

project, release = "eo-solver", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
