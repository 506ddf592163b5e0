"""Sphinx settings for the book. tasklib/book.py lays out its sources."""

from typing import Any

project, copyright = "mplib", "the mplib developers, MIT licence"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinxcontrib.bibtex",
]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
bibtex_bibfiles, bibtex_default_style = ["references.bib"], "plain"
autodoc_member_order, autodoc_typehints = "bysource", "none"
# The button copies an example without its prompts and outputs.
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True
napoleon_use_ivar, strip_signature_backslash = True, True
html_theme, html_title, html_copy_source = "furo", "mplib", False
html_static_path, html_css_files = ["book.css"], ["book.css"]
# Summaries fetch each page, which a browser refuses on disk.
html_show_search_summary = False


def _draw_mathematics_as_svg(app: Any, config: Any) -> None:
    # This build of MathJax is one file with its glyphs, so a page opened from disk loads no fonts.
    config.mathjax_path = "mathjax/tex-svg-full.js"


def setup(app: Any) -> None:
    app.connect("config-inited", _draw_mathematics_as_svg)
