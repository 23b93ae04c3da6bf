"""What would really happen under an author's formula for a menu."""

import numpy as np

from vfec_cvx.basics.slacks import IC, IR, Slack, Standing, broken
from vfec_cvx.basics.tolerances import BESIDE, RECHECK
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.contracts.standing import quantities
from vfec_cvx.contracts.types import Types
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.evaluation import DOMAINS, WrittenRules
from vfec_cvx.studies.contract_schemes import Setup, measured
from vfec_cvx.studies.measures import Outcome
from vfec_cvx.verify.solution import Solution, menu_of


def formula(setup: Setup, solution: Solution) -> Outcome:
    """Each type takes the item that it likes best, its own in a tie; or else it declines."""
    problem, solver, _ = setup
    types, rules = problem._types, problem._checked_rules()
    offered, own = menu_of(solution, problem, list(types.least)), np.arange(len(types.count))
    options, sizes = types.options(offered)
    options = np.nan_to_num(options, nan=-np.inf)
    noise = RECHECK * (sizes + BESIDE * sizes.max(axis=1, keepdims=True))
    is_content = (options + noise).diagonal() >= (options - noise).max(axis=1)
    taken = np.where(is_content | (not rules.keeps(IC)), own, options.argmax(axis=1))
    accepts = ((options + noise)[own, taken] >= types.outside) | (not rules.keeps(IR))
    items = {name: x[taken] * accepts for name, x in offered.items()}
    utility = np.where(accepts, options[own, taken], types.outside)
    found, breaches = _judged(types, WrittenRules(rules, solver), items, ~accepts)
    moves = [f"Type {m + 1} takes item {taken[m] + 1}." for m in own[accepts & (taken != own)]]
    moves += [f"Type {m + 1} declines." for m in own[~accepts]]
    if DOMAINS in found.slacks or not (found.costs and np.isfinite(found.cost)):
        lack = "The objective has no finite value at what the types take."
        raise SolveError(" ".join([lack, *moves]))
    verdict = {"status": "infeasible" if breaches else "ok", "reason": " ".join(breaches + moves)}
    return measured(problem, items, utility, found) | verdict


def _judged(
    types: Types, rules: WrittenRules, items: dict[str, Array], declines: Mask
) -> tuple[Standing, list[str]]:
    """A type that declines has the item 0. If that has no meaning, the objective skips the type."""
    numbers, sizes = quantities(types, items)
    has_variables = rules.rules.apply(types.formulation().quantities).variables
    has_meaning = np.isfinite(numbers["utility"]).all()
    numbers["utility"] = np.where(declines, types.outside, numbers["utility"])
    whole, among = (rules.standing(numbers, sizes, {}, x) for x in (None, declines))
    floors = {
        f"least {name}": Slack(x[~declines] - types.least[name], abs(x).max())
        for name, x in items.items()
    }
    breaches = [f"It breaks {name!r}." for name in broken(floors | among.slacks, RECHECK)]
    has_meaning &= np.isfinite(whole.cost) and DOMAINS not in whole.slacks
    if has_variables and declines.any() and (broken(whole.slacks, RECHECK) or not has_meaning):
        raise SolveError(
            f"Type {declines.argmax() + 1} declines, and your own variables then have no sure "
            "values. Write the objective without them, as with cp.max."
        )
    if has_meaning:
        return whole, breaches
    if declines.all():
        raise SolveError("Every type declines, and the objective has no value without an item.")
    return among, [*breaches, "The value is that of the types who stay."]
