"""A game's social optimum: one planner makes every choice, for the sum of all utilities."""

import cvxpy as cp

from vfec_cvx.formulas.reading import domains_of
from vfec_cvx.games.cancelling import without_payments
from vfec_cvx.games.game import Game
from vfec_cvx.games.statement import Group, Statement

PLANNER = "the planner"


def planners_game(game: Game) -> Game:
    """It has one player, who is bound by the constraints of all."""
    stated = game.replace({})._statement
    stated.require_complete()
    groups, alone = stated.groups, Game()
    rules = {f"{name} of {x.name}": rows for x in groups for name, rows in x.constraints.items()}
    welfare = sum(cp.sum(group.utility) for group in groups)
    domains = (x.row for x in domains_of("", welfare) if x.is_needed)  # also of what cancels
    rules["domain"] = [row for row in domains if row.variables()]
    planner = Group(
        name=PLANNER,
        stage=1,
        count=None,
        variables=tuple(stated.variables.values()),
        bounds=[row for group in groups for row in group.bounds],
        utility=without_payments(welfare),
        constraints=rules | stated.shared,
    )
    alone._statement = Statement((planner,), {})
    return alone
