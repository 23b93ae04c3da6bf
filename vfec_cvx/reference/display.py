"""Stage problems as text and as mathematics, from the objects that are solved."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp

from vfec_cvx.formulas.applied import Applied
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import PRODUCT, Latex, Text
from vfec_cvx.market.payoffs import LABELS

TITLES = {
    "server": "Server (P4): over each served set, maximise",
    "rsu": "RSU (P1): with sold the server's order, and revenue = price * sold, maximise",
}
LATEX_TITLES = {
    "server": r"\textbf{The server (P4)}\text{, over each served set } k",
    "rsu": r"\textbf{The RSU (P1)}\text{, with the server's order } f_{\mathrm{RSU}}"
    r"\text{ and revenue} = c \, f_{\mathrm{RSU}}",
}
# A model has no one value for these, so it says what they are.
LEGEND = {
    "users.weight": "each served user's weight",
    "users.baseline": "each served user's baseline",
    "dearest": "where the last of them would leave",
    "cheapest": "where the next user would join",
    "fixed": "what is bought by users who are at their least or most",
    "paid": "what those pay",
    "m": "any type",
    "j": "any other type of its group",
}
# The variables that make the problems convex. Beyond the paper these two names are formulas.
VARIABLES = {"inverse_price": "y", "freq_squared": r"\mathbf{u}"}
SYMBOLS = {
    "user": {
        "freq": "f_i",
        "price": "p",
        "users.urgency": r"\tau_i",
        "users.local_freq": "f_i^l",
        "users.delta": r"\delta",
    },
    "server": {
        "price": "p",
        "y": "y",
        "dearest": r"y_k^{\min}",
        "cheapest": r"y_k^{\max}",
        "own": "f_e",
        "bought": r"f_{\mathrm{RSU}}",
        "rsu_price": "c",
        "served": "k",
        "users.weight": r"\mathbf{B}",
        "users.baseline": r"\mathbf{a}",
        "demand": "D",
        "energy": "E",
        "server.capacity": r"f_e^{\max}",
        "server.energy_price": "e",
        "server.capacitance": r"\kappa",
    },
    "rsu": {
        "price": "c",
        "sold": r"f_{\mathrm{RSU}}",
        "freq": r"\mathbf{f}",
        "total_rent": r"\text{total rent}",
        "m": "m",
        "j": "j",
        "u": r"\mathbf{u}",
        "rent": r"\mathbf{p}",
        "vehicle_utility": r"\mathbf{U}",
        "fleet.stay": r"\boldsymbol{\theta}",
        "fleet.count": r"\mathbf{l}",
        "fleet.capacity": r"f_v^{\max}",
        "fleet.energy_cost": r"\mathbf{k}",
        "fleet.capacitance": r"\boldsymbol{\kappa}",
    },
}


class Lines(NamedTuple):
    """A problem in one notation. Costs and constraints are pairs of a name and a formula."""

    objective: str
    costs: list[tuple[str, str]]
    constraints: list[tuple[str, str]]
    definitions: list[tuple[str, str]]
    legend: list[tuple[str, str]]


class WrittenProblem(cp.Problem):  # type: ignore[misc]
    """A `cvxpy.Problem` that prints with the names of the game, and then gives their values."""

    player = ""
    quantities: tuple[Any, ...] = ()
    has_data = True

    def __str__(self) -> str:
        return "\n".join(["maximise", *_text(self._lines(Text(self.quantities)))])

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        write = _latex_for(self.player, self.variables(), self.quantities)
        return f"$$\n{_aligned(self._lines(write), write)}\n$$"

    def _lines(self, write: Text) -> Lines:
        objective = write(self.objective.expr)
        rows = [(row.label or "", write(row)) for row in self.constraints]
        return Lines(objective, [], rows, write.definitions(self.has_data), [])


def labelled(constraint: str) -> str:
    """A constraint's name, followed by the paper's label if it has one."""
    return f"{constraint} ({LABELS[constraint]})" if constraint in LABELS else constraint


def as_text(problems: Iterable[tuple[Formulation, Applied]]) -> Iterator[str]:
    """A model's problems, line by line."""
    for formulation, added in problems:
        is_per_user = "y" in formulation.choices and bool(formulation.choices["y"].shape)
        yield ""
        yield TITLES[added.rules.player] + ", with a price for each user" * is_per_user
        yield from _text(_lines(formulation, added, Text(formulation.quantities.values())))


def as_latex(problems: Iterable[tuple[Formulation, Applied]]) -> str:
    """A model's problems, as one displayed formula."""
    blocks = []
    for formulation, added in problems:
        player = added.rules.player
        write = _latex_for(player, formulation.choices.values(), formulation.quantities.values())
        shown = _aligned(_lines(formulation, added, write), write)
        blocks.append(f"{LATEX_TITLES[player]} \\\\\n{shown}")
    return "$$\n\\begin{array}{l}\n" + " \\\\ \\\\\n".join(blocks) + "\n\\end{array}\n$$"


def _lines(formulation: Formulation, added: Applied, write: Text) -> Lines:
    """The stage under its rules."""
    objective = write(formulation.utility)
    costs = [(name, write(cost.parts[0], PRODUCT)) for name, cost in added.costs.items()]
    constraints = [
        (labelled(name), write(row))
        for name, row in formulation.constraints.items()
        if added.rules.keeps(name)
    ]
    for name, rule in added.constraints.items():
        constraints.append((name, "; ".join(map(write, rule.parts))))
    definitions = write.definitions()
    used = {*write.met, *write.symbols_met}
    legend = [(write.name(name), text) for name, text in LEGEND.items() if name in used]
    return Lines(objective, costs, constraints, definitions, legend)


def _text(shown: Lines) -> Iterator[str]:
    yield f"    {shown.objective}"
    yield from (f"    - {name}: {cost}" for name, cost in shown.costs)
    yield "  subject to"
    yield from (f"    {name}: {row}" for name, row in shown.constraints)
    if shown.definitions:
        yield "  where"
    yield from (f"    {name} = {formula}" for name, formula in shown.definitions)
    yield from (f"    {name} is {meaning}" for name, meaning in shown.legend)


def _latex_for(player: str, variables: Iterable[cp.Variable], quantities: Iterable[Any]) -> Latex:
    changed = {x.name(): VARIABLES[x.name()] for x in variables if x.name() in VARIABLES}
    return Latex(SYMBOLS.get(player, {}) | changed, quantities)


def _aligned(shown: Lines, write: Latex) -> str:
    """Three columns: a leading word, a formula and its name."""
    parts = {
        "maximise": [("", shown.objective), *((x, f"{{}} - {cost}") for x, cost in shown.costs)],
        "subject to": shown.constraints,
        "where": [("", f"{name} = {formula}") for name, formula in shown.definitions]
        + [(meaning, name) for name, meaning in shown.legend],
    }
    body = " \\\\\n".join(
        rf"{write.words(lead * (i == 0))} \quad & {formula} && {write.words(name)}"
        for lead, rows in parts.items()
        for i, (name, formula) in enumerate(rows)
    )
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
