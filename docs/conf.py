"""Sphinx's settings. ``python3 bootstrap.py docs`` builds the site into build/site."""

import logging
import os
import sys
from pathlib import Path

SITE = Path(__file__).resolve().parent / "_site"
sys.path[:0] = [str(SITE), str(SITE.parents[1])]

from gallery import sphinx_gallery_conf  # noqa: E402, F401

import rbfpde  # noqa: E402

# The theme turns on Python's logging, which would list every round of every solve in the gallery.
logging.getLogger("rbfpde").setLevel(logging.WARNING)

project = "rbfpde"
release = rbfpde.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "numpydoc",
    "myst_nb",
    "sphinx_gallery.gen_gallery",
    "sphinx_copybutton",
    "pages",
    "names",
]
# The generated gallery takes the place of the list of scripts, and its notebooks are only for download.
exclude_patterns = ["_site", "gallery.md", "examples/**.ipynb", "**.ipynb_checkpoints"]
templates_path = ["_site/templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The typeset problems in the output of a cell have their formulas between dollar signs.
myst_mathjax_classes = "math|text_html"
mathjax3_config = {"tex": {"inlineMath": [["$", "$"], [r"\(", r"\)"]]}}

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True
os.environ["PYTHONSTARTUP"] = str(SITE / "kernel_start.py")

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "furo"
html_title = "rbfpde"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
copybutton_exclude = ".linenos, .gp, .go"
