"""A game as text and as mathematics: its players' problems, and the last stage's conditions."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.notation import Latex, Text
from vfec_cvx.formulas.written import Lines
from vfec_cvx.games.compiled import slot_of
from vfec_cvx.games.form import Form
from vfec_cvx.games.statement import Group, Statement

MOST_SHOWN = 4  # of a group's players, and of a sum's terms
SLOPES = (
    "First-order conditions of the last stage. Each slope is 0, unless it pushes its choice "
    "against a bound."
)
MULTIPLIERS = "A multiplier λ is 0 unless its constraint binds."


def as_text(statement: Statement) -> str:
    """Its problems, even while it is not complete."""
    lines = []
    for group in sorted(statement.groups, key=lambda x: x.stage):
        lines += [f"{_heading(group)} to maximise", *_problem(statement, group, Text()).as_text()]
    for heading, slopes in _conditions(statement):
        lines += [heading, *(f"    {x}: {sp.sstr(y, full_prec=False)}" for x, y in slopes)]
    return "\n".join(lines) or "A game without players."


def as_latex(statement: Statement) -> str | None:
    """For a notebook."""
    write, blocks = Latex({}), []
    for group in sorted(statement.groups, key=lambda x: x.stage):
        blocks += [write.words(_heading(group)), _problem(statement, group, write).as_latex(write)]
    for heading, slopes in _conditions(statement):
        blocks.append(write.words(heading))
        for name, slope in slopes:
            words = {x: write.words(x.name) for x in slope.free_symbols}
            formula = sp.latex(slope, symbol_names=words, mul_symbol=r"\,")
            blocks.append(rf"{write.words(name + ':')} \quad {formula}")
    body = " \\\\\n".join(blocks)
    return f"$$\n\\begin{{array}}{{l}}\n{body}\n\\end{{array}}\n$$" if blocks else None


def _heading(group: Group) -> str:
    names = " and ".join(x.name() for x in group.variables)
    if group.count:
        names = f"its row of {names}"
    who = f"each {group.name}, of {group.count:,}," if group.count else group.name
    return f"Stage {group.stage}: {who} chooses {names}"


def _problem(statement: Statement, group: Group, write: Text) -> Lines:
    named = {"bound": group.bounds, **group.constraints}
    if group.stage == statement.stages[-1]:
        named |= {f"{name} (shared)": rows for name, rows in statement.shared.items()}
    rows = [(name, write(row)) for name, rows in named.items() for row in rows]
    return Lines(write(group.utility), [], rows, write.definitions(), [])


def _conditions(statement: Statement) -> Iterator[tuple[str, list[tuple[str, sp.Expr]]]]:
    """None if the game cannot be solved yet."""
    with suppress(ModelError), np.errstate(all="ignore"):
        form = Form(statement)
        shown = [x for player in form.stages[-1] if player.place < MOST_SHOWN for x in player.own]
        slopes = [(form.algebra.names[slot_of(x)], _named(form, form.conditions[x])) for x in shown]
        heading = f"{SLOPES} {MULTIPLIERS}" if form.multipliers else SLOPES
        if any(player.place >= MOST_SHOWN for player in form.stages[-1]):
            heading += f" These are of the first {MOST_SHOWN} players."
        yield heading, slopes


def _named(form: Form, formula: sp.Expr) -> sp.Expr:
    """In the user's names."""
    kinks = {slope: kink for (kink, _), slope in form.kink_slopes.items()}

    def total(symbol: sp.Symbol) -> sp.Expr:
        terms = [_named(form, x) for x in form.algebra.defined[symbol].terms[: MOST_SHOWN + 1]]
        if len(terms) > MOST_SHOWN:
            return sp.Symbol(f"({' + '.join(map(str, terms[:2]))} + ...)")
        return sp.Add(*terms)

    def name(symbol: sp.Symbol) -> Any:
        text = form.algebra.names[slot_of(symbol)]
        if text:
            return sp.Symbol(f"λ({text})" if symbol in form.multipliers else text)
        if symbol in kinks:
            return sp.Function("step")(total(kinks[symbol]))
        if symbol not in form.algebra.defined:
            return sp.S(form.data[slot_of(symbol)])
        is_kink = form.algebra.defined[symbol].is_kink
        return sp.Function("pos")(total(symbol)) if is_kink else total(symbol)

    named = formula.xreplace({x: name(x) for x in formula.free_symbols} | {form.weight: 1})
    return named.xreplace({x: sp.Float(x, 6) for x in named.atoms(sp.Float)})
