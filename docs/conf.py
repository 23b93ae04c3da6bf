"""The manual as a site. CONTRIBUTING.md has the command that builds it."""

import re

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import vfec_cvx

project = "vfec_cvx"
release = vfec_cvx.__version__

extensions = [
    "myst_nb",  # Markdown pages, and the notebook
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",  # NumPy-style docstrings
    "sphinx-mathjax-offline",  # a copy of MathJax in the site, so that it needs no network
    "sphinx_copybutton",
    "sphinx_external_toc",  # the navigation, kept out of the Markdown
]

# The source is the top of the repository, so that the pages link to one another as they do there.
include_patterns = ["*.md", "docs/*", "validation/catalogue/README.md"]
exclude_patterns = [".*", "build"]
external_toc_path = "docs/navigation.yml"

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # the docstrings quote Python strings, which must paste

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_execution_timeout = 120  # seconds for a cell
nb_merge_streams = True

add_module_names = False
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_attr_annotations = napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_css_files = ["site.css"]
html_static_path = ["site.css"]
html_copy_source = html_show_copyright = False
copybutton_prompt_text = "$ "

TITLED_BLOCK = re.compile(r'^```(\w+) title="(.+)"$', re.MULTILINE)


def show_file_names(app: Sphinx, page: str, source: list[str]) -> None:
    """Give a code block that is titled with a file's name that name as its caption."""
    source[0] = TITLED_BLOCK.sub(r"```{code-block} \1\n:caption: \2\n", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", show_file_names)
    app.add_lexer("csv", TextLexer)
