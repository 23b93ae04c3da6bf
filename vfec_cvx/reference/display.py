"""A model's two problems as text and as mathematics, from the objects that are solved."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vfec_cvx.game import LABELS
from vfec_cvx.reference.notation import Latex, Text
from vfec_cvx.reference.rules.applied import Applied
from vfec_cvx.reference.stages import Stage

TITLES = {
    "server": "Server (P4): over each served set, maximise",
    "rsu": "RSU (P1): with sold the server's order, and revenue = price * sold, maximise",
}
SYMBOLS = {
    "server": {
        "price": "p",
        "inverse_price": "p^{-1}",
        "y": "y",
        "y_low": r"\underline{y}_k",
        "y_high": r"\overline{y}_k",
        "own": "f_e",
        "bought": r"f_{\mathrm{RSU}}",
        "rsu_price": "c",
        "served": "k",
        "weight": "S_k",
        "baseline": r"\Delta_k",
        "demand": "D",
        "server.capacity": r"f_e^{\max}",
        "server.energy_price": "e",
        "server.capacitance": r"\kappa",
    },
    "rsu": {
        "price": "c",
        "sold": r"f_{\mathrm{RSU}}",
        "freq": r"\mathbf{f}",
        "freq_squared": r"\mathbf{f}^2",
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
    """A problem in one notation. All but the objective are pairs of a name and a formula."""

    objective: str
    costs: list[tuple[str, str]]
    constraints: list[tuple[str, str]]
    definitions: list[tuple[str, str]]


def lines(stage: Stage, added: Applied, write: Text) -> Lines:
    """The stage under its rules."""
    objective = write(stage.utility)
    costs = [(name, write(cost.parts[0])) for name, cost in added.costs.items()]
    constraints = [
        (f"{name} ({LABELS[name]})" if name in LABELS else name, write(row))
        for name, row in stage.constraints.items()
        if added.rules.keeps(name)
    ]
    for name, rule in added.constraints.items():
        constraints.append((name, "; ".join(map(write, rule.parts))))
    return Lines(objective, costs, constraints, write.definitions())


def as_text(problems: Iterable[tuple[Stage, Applied]]) -> Iterator[str]:
    """Line by line."""
    for stage, added in problems:
        shown, player = lines(stage, added, Text()), added.rules.player
        yield from ("", TITLES[player], f"    {shown.objective}")
        yield from (f"    - {name}: {cost}" for name, cost in shown.costs)
        yield "  subject to"
        yield from (f"    {name}: {row}" for name, row in shown.constraints)
        yield "  where"
        yield from (f"    {name} = {formula}" for name, formula in shown.definitions)


def as_latex(stage: Stage, added: Applied, title: str = "") -> str:
    """One `aligned` environment."""
    write = Latex(SYMBOLS.get(added.rules.player, {}))
    shown = lines(stage, added, write)
    rows = [("maximise", shown.objective, title)]
    rows += [("", f"{{}} - {write.bracket(cost)}", name) for name, cost in shown.costs]
    rows += [
        ("subject to" * (i == 0), row, name) for i, (name, row) in enumerate(shown.constraints)
    ]
    rows += [
        ("where" * (i == 0), f"{name} = {x}", "") for i, (name, x) in enumerate(shown.definitions)
    ]
    body = " \\\\\n".join(
        rf"{write.words(lead)} \quad & {formula} && {write.words(name)}"
        for lead, formula, name in rows
    )
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
