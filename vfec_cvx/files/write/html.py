"""Tables and paragraphs as HTML. Every value is escaped."""

from collections.abc import Iterable

import jinja2

from vfec_cvx.basics.record import NOT_MATHEMATICS
from vfec_cvx.files.write.tables import Block, cell_text

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("vfec_cvx.files.write"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["cell"] = cell_text


def fragment(blocks: Iterable[Block]) -> str:
    """Tables and paragraphs as HTML, for a notebook."""
    template = TEMPLATES.from_string('{% from "blocks.html" import show %}{{ show(blocks) }}')
    return f'<div class="{NOT_MATHEMATICS}">{template.render(blocks=blocks)}</div>'
