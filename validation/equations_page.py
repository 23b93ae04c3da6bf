"""Copy the stage problems from the source into docs/equations.md. A test checks that they match.

python validation/equations_page.py
"""

import inspect
import re
from pathlib import Path

from vfec_cvx.reference import stages

PAGE = Path(__file__).parents[1] / "docs" / "equations.md"
LISTING = re.compile(r"(<!-- stages\.(\w+) -->\n```py\n).*?(^```$)", re.DOTALL | re.MULTILINE)


def refreshed(text):
    return LISTING.sub(lambda m: m[1] + inspect.getsource(getattr(stages, m[2])) + m[3], text)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
