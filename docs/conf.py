"""The manual as a site: `make docs`. It needs no network to be read."""

from docutils import nodes
from latex2mathml.converter import convert

import jaxrel

project, release = "jaxrel", jaxrel.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
napoleon_use_param = napoleon_attr_annotations = False
napoleon_custom_sections = ["Returns"]  # a sentence, where NumPy's style expects a type
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"jaxrel {release}"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_static_path, html_css_files = ["static"], ["manual.css"]
# Browsers typeset MathML themselves, where MathJax would be fetched from another site.
html_math_renderer = "mathml"


def inline_math(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def display_math(writer, node):
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline_math, None), (display_math, None))
