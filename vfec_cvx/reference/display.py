"""Stage problems as text and as mathematics, from the objects that are solved."""

from collections.abc import Iterable, Iterator

import cvxpy as cp

from vfec_cvx.formulas.applied import Applied
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import PRODUCT, Latex, Text
from vfec_cvx.formulas.written import Lines, WrittenProblem, written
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


def in_papers_notation(formulation: Formulation, added: Applied) -> WrittenProblem:
    """A stage problem in plain CVXPY, which prints with the paper's labels and symbols."""
    problem = written(formulation, added, labelled)
    problem.symbols = _symbols(added.rules.player, problem.variables())
    return problem


def labelled(constraint: str) -> str:
    """A constraint's name, followed by the paper's label if it has one."""
    return f"{constraint} ({LABELS[constraint]})" if constraint in LABELS else constraint


def as_text(problems: Iterable[tuple[Formulation, Applied]]) -> Iterator[str]:
    """A model's problems, line by line."""
    for formulation, added in problems:
        is_per_user = "y" in formulation.choices and bool(formulation.choices["y"].shape)
        yield ""
        yield TITLES[added.rules.player] + (", with a price for each user" if is_per_user else "")
        yield from _lines(formulation, added, Text(formulation.quantities.values())).as_text()


def as_latex(problems: Iterable[tuple[Formulation, Applied]]) -> str:
    """A model's problems, as one displayed formula."""
    blocks = []
    for formulation, added in problems:
        player = added.rules.player
        symbols = _symbols(player, formulation.choices.values())
        write = Latex(symbols, formulation.quantities.values())
        shown = _lines(formulation, added, write).as_latex(write)
        blocks.append(f"{LATEX_TITLES[player]} \\\\\n{shown}")
    return "$$\n\\begin{array}{l}\n" + " \\\\ \\\\\n".join(blocks) + "\n\\end{array}\n$$"


def _lines(formulation: Formulation, added: Applied, write: Text) -> Lines:
    """The problem under its rules."""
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


def _symbols(player: str, variables: Iterable[cp.Variable]) -> dict[str, str]:
    changed = {x.name(): VARIABLES[x.name()] for x in variables if x.name() in VARIABLES}
    return SYMBOLS[player] | changed
