"""Copy the stage problems from the source into docs/equations.md. A test checks that they match.

python validation/equations_page.py
"""

import ast
import inspect
import re
from pathlib import Path

from vfec_cvx.reference import stages

PAGE = Path(__file__).parents[1] / "docs" / "equations.md"
LISTING = re.compile(r"(<!-- stages\.(\w+) -->\n```py\n).*?(^```$)", re.DOTALL | re.MULTILINE)
# An `if` or a `for` that has one of these does nothing in the paper's game.
BEYOND_PAPER = ("users.most", "prices.fixed", "rsu_price is None", "OwnFleet", "x.curve")


def listing(function):
    """Its source, without the docstring and the branches that the paper's game never takes."""
    source = inspect.getsource(function)
    lines = dict(enumerate(source.splitlines(keepends=True), 1))
    docstring, *body = ast.parse(source).body[0].body
    branches = [
        node
        for node in body
        if isinstance(node, ast.If | ast.For) and any(x in ast.unparse(node) for x in BEYOND_PAPER)
    ]
    for node in [docstring, *branches]:
        otherwise = getattr(node, "orelse", None)
        for number in range(node.lineno, node.end_lineno + 1):
            is_kept = otherwise and number >= otherwise[0].lineno
            lines[number] = lines[number].removeprefix("    ") if is_kept else ""
    return "".join(lines.values()).replace(":\n\n", ":\n")


def refreshed(text):
    return LISTING.sub(lambda m: m[1] + listing(getattr(stages, m[2])) + m[3], text)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
