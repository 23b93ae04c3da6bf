"""What docs/architecture.md says of the source, beyond the layers that lint-imports checks."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import vfec_cvx as vf

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "vfec_cvx").rglob("*.py")
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in SOURCES.items()}


def imports(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in SOURCES else node.module


def files_with(pattern, within="vfec_cvx"):
    found = (name for name in TEXTS if name.startswith(within) and re.search(pattern, TEXTS[name]))
    return {name.removeprefix("vfec_cvx.") for name in found}


def test_no_files_import_each_other():
    order = TopologicalSorter({name: set(imports(text)) for name, text in TEXTS.items()})
    assert set(order.static_order()) >= set(SOURCES)


def test_cvxpys_internals_stand_in_one_file():
    inside = r"from cvxpy\.|cp\.(atoms|constraints|settings)\b|\.(save_value|get_data|_domain)\("
    assert files_with(inside) == {"convex.internals"}


def test_only_the_laws_know_alpha():
    found = files_with(r"(users|v)\.alpha", "vfec_cvx.reference")
    assert found == {"reference.users.law", "reference.users.utilities"}


def test_no_method_has_a_tolerance_of_its_own():
    small = r"(?<!geomspace)[=(,] ?\de-(?:[3-9]|\d\d)"  # but not where a grid of trials starts
    methods = ("paper", "exact", "reference", "certify", "contracts", "formulas", "convex")
    found = set().union(*(files_with(small, f"vfec_cvx.{x}") for x in methods))
    # A solver's settings, and a size's floor.
    assert found == {"convex.solver", "convex.rescale"}


def test_every_public_name_loads_on_its_own():
    names = "; ".join(f"vf.{name}" for name in sorted(vf.__all__, reverse=True))
    run = subprocess.run(
        [sys.executable, "-c", f"import vfec_cvx as vf; {names}"], text=True, capture_output=True
    )
    assert run.stderr == ""
