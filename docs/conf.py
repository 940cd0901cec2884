"""Sphinx's settings for the manual. `make docs` builds it, and takes any warning for an error."""

import linwalk_fast

project = "linwalk_fast"
author = "The linwalk_fast developers"
copyright = author
release = linwalk_fast.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "**/.ipynb_checkpoints"]

# Pages link to each other's headings as plain Markdown does, so they also work in the repository.
myst_heading_anchors = 3
# Notebooks are stored with their output, as two of them need files that are not ours to publish.
nb_execution_mode = "off"
nb_merge_streams = True

# In a docstring, `name` is code, as in Markdown. Types are told in words, not by annotations.
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_rtype = False
# Curly quotes and dashes would spoil "lw" and --plot for anyone who copies them.
smartquotes = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6, "show_toc_level": 2}
