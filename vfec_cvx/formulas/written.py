"""A problem as it was written: in plain CVXPY, as text and as mathematics."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.convex.internals import Inequality
from vfec_cvx.formulas.applied import Applied
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import Latex, Text


class WrittenProblem(cp.Problem):  # type: ignore[misc]
    """A `cvxpy.Problem` that prints with the names of its quantities, and then their values."""

    symbols: Mapping[str, str] = {}
    quantities: tuple[Any, ...] = ()
    has_data = True

    def __str__(self) -> str:
        return "\n".join(["maximise", *self._lines(Text(self.quantities)).as_text()])

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        write = Latex(self.symbols, self.quantities)
        return f"$$\n{self._lines(write).as_latex(write)}\n$$"

    def _lines(self, write: Text) -> "Lines":
        objective = write(self.objective.expr)
        rows = [(row.label or "", write(row)) for row in self.constraints]
        return Lines(objective, [], rows, write.definitions(self.has_data), [])


def written(
    formulation: Formulation, added: Applied, label: Callable[[str], str] = str
) -> WrittenProblem:
    """The problem under the rules, with nothing rescaled. `label` names a built-in constraint."""
    rows = [
        _finite(row, label(name))
        for name, row in formulation.constraints.items()
        if added.rules.keeps(name)
    ]
    rows += [
        _finite(row if row.is_dcp() else convex, name)
        for name, reading in added.constraints.items()
        for row, convex in zip(reading.parts, reading.convex, strict=True)
    ]
    kept = [row for row in rows if row is not None]
    problem = WrittenProblem(cp.Maximize(added.utility(formulation)), kept)
    problem.quantities = tuple(x for x in formulation.quantities.values() if not callable(x))
    return problem


class Lines(NamedTuple):
    """A problem in one notation. Costs and constraints are pairs of a name and a formula."""

    objective: str
    costs: list[tuple[str, str]]
    constraints: list[tuple[str, str]]
    definitions: list[tuple[str, str]]
    legend: list[tuple[str, str]]

    def as_text(self) -> Iterator[str]:
        """Line by line."""
        yield f"    {self.objective}"
        yield from (f"    - {name}: {cost}" for name, cost in self.costs)
        yield "  subject to"
        yield from (f"    {name}: {row}" for name, row in self.constraints)
        if self.definitions:
            yield "  where"
        yield from (f"    {name} = {formula}" for name, formula in self.definitions)
        yield from (f"    {name} is {meaning}" for name, meaning in self.legend)

    def as_latex(self, write: Latex) -> str:
        """Three columns: a leading word, a formula and its name."""
        parts = {
            "maximise": [("", self.objective), *((x, f"{{}} - {cost}") for x, cost in self.costs)],
            "subject to": self.constraints,
            "where": [("", f"{name} = {formula}") for name, formula in self.definitions]
            + [(meaning, name) for name, meaning in self.legend],
        }
        body = " \\\\\n".join(
            rf"{write.words(lead * (i == 0))} \quad & {formula} && {write.words(name)}"
            for lead, rows in parts.items()
            for i, (name, formula) in enumerate(rows)
        )
        return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def _finite(row: cp.Constraint, label: str) -> cp.Constraint | None:
    """The row under its name, without the infinite bounds that break ECOS and SCS."""
    if isinstance(row, Inequality):
        fixed = [not (side.variables() or side.parameters()) for side in row.args]
        low, high = (
            np.broadcast_to(side.value if is_fixed else 0.0, row.shape)
            for side, is_fixed in zip(row.args, fixed, strict=True)
        )
        kept = high - low < np.inf
        if not kept.any():
            return None
        if (high - low == -np.inf).any():
            row = cp.Constant(1.0) <= 0
        elif not kept.all():
            left, right = (
                cp.Constant(bound[kept]) if is_fixed else side[kept] if side.shape else side
                for side, bound, is_fixed in zip(row.args, (low, high), fixed, strict=True)
            )
            row = left <= right
    return row.set_label(label)
