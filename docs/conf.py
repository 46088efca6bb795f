"""Sphinx settings; `make docs` builds the site."""

import re

import rpcfast

project = "rpcfast"
release = rpcfast.__version__
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "examples",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
autodoc_mock_imports = ["gpytorch", "linear_operator", "botorch"]


def _link_to_the_gallery(app, name, source):
    """The pages link to the scripts, as the repository has them. The site has a page each."""
    text = re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1)", source[0])
    source[0] = text.replace("](../examples)", "](examples/index)")


def setup(app):
    app.connect("source-read", _link_to_the_gallery)
