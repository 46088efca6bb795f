"""Sphinx settings; `make docs` builds the site."""

import rpcfast

project = "rpcfast"
release = rpcfast.__version__
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
autodoc_mock_imports = ["torch", "gpytorch", "linear_operator", "botorch"]
