"""The manual: ``sphinx-build -W docs docs/_build``. Its examples run under pytest."""

import sys
from pathlib import Path

import ctarmodels

sys.path.append(str(Path(__file__).parent))

project = "ctarmodels"
author = "The ctarmodels developers"
copyright = author
release = ctarmodels.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.mathjax", "numpydoc", "combinations"]
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
