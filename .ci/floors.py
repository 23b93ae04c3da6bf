"""Print the lower bounds of pyproject.toml as exact pins, for `pip install --constraint`.

    python .ci/floors.py dependencies scip

Each argument is `dependencies` or the name of an extra. A floor that cannot be installed then
fails, where a resolver would quietly take a later version.
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
groups = {"dependencies": project["dependencies"], **project["optional-dependencies"]}
for group in sys.argv[1:]:
    for requirement in groups[group]:
        if not requirement.startswith(project["name"]):
            floor = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
            pin = "==".join(floor.groups()) if floor else sys.exit(f"{requirement} has no floor.")
            print(pin + "".join(requirement.partition(";")[1:]))
