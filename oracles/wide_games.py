"""The random games with a leader's range that is far too wide, as when a price is for one Hz."""

import numpy as np

from oracles import game_judges, manual_games, random_games
from vfec_cvx.convex.solver import Solver
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.form import Form
from vfec_cvx.games.solving import Solving


def faults(seed, solver=None):
    """A wider range has no lower optimum. The bound must hold from a poor start too."""
    case = (manual_games if seed % 3 == 0 else random_games).build(seed // 3 * 2 + seed % 3)
    if not case.leaders:
        return
    choice, best = case.optimum()
    least = best - game_judges.OPTIMUM * case.utility_size(best)
    rng = np.random.default_rng(seed)
    case.high = case.high * 10 ** rng.uniform(0, 10)
    game = case.game()
    answer = game.solve(solver, certify=False, progress=False)
    if answer.status == "not found":
        yield f"open: {case.family}"
    elif answer.lower_bound < least:
        yield f"{case.family}: the optimum is at least {best}, not {answer.lower_bound}"
    with np.errstate(all="ignore"):
        solving = Solving(Form(game._statement), Clock(Solver(), 4), 1e-4, True)
        (leader,) = solving.stages[0].leaders
        poor = leader.tried(solving.form.point({}), choice * 10 ** rng.uniform(-1, 3))
        if poor.is_open:
            with solving.clock.grace():
                point, regrets, _ = solving._with_regrets(poor.point, 0)
            for regret in (x for x in regrets if x.player is leader.player):
                if (most := leader.utility(point) + regret.most) < least:
                    yield f"{case.family}: the bound {most} is below {best}"
