"""The RSU's rules once a contract is signed: some are settled, and some are still open."""

from dataclasses import replace

import cvxpy as cp

from vfec_cvx import feasibility
from vfec_cvx.errors import ModelError
from vfec_cvx.reference import stages
from vfec_cvx.reference.compiled import Compiled
from vfec_cvx.reference.conic.internals import evaluated
from vfec_cvx.reference.programs.rsu import leaves_at
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.stages import SALE
from vfec_cvx.reference.standing import Standings
from vfec_cvx.results import Contract
from vfec_cvx.tolerances import ROUNDED


def once_signed(model: Compiled, contract: Contract) -> tuple[Rules, dict[str, float]]:
    """The rules that stay open, and the added costs that are sunk.

    A rule is open if it uses the sale, or shares a variable with a rule that is open.
    """
    fleet, rules = model.fleet, model.rsu_rules
    stage = stages.sale(fleet)
    values, sizes = leaves_at(stage, fleet, 0.0, 0.0, contract)
    menu = {name: x for name, x in stage.quantities.items() if name not in SALE}
    given = {name: cp.Constant(evaluated(x, values)) for name, x in menu.items()}
    readings = rules.apply(stage.quantities | given).readings
    used = {x.label: {v.id for part in x.parts for v in part.variables()} for x in readings}
    linked = {stage.choices[name].id for name in SALE}
    for _ in used:
        linked = linked.union(*(ids for ids in used.values() if ids & linked))
    still_open = {label for label, ids in used.items() if ids & linked}

    settled = Standings(rules.only(used.keys() - still_open), model.solver)
    slacks, costs = settled.at(stage, {}, values, sizes, {})
    for name, breach in feasibility.broken(slacks, 10 * ROUNDED).items():
        raise ModelError(
            f"{rules.label('constraint', name)} rules out the signed contract, which breaks it "
            f"by {breach:.2%}. Sign one that model.solve() gives, or remove the rule."
        )
    kept = replace(rules.only(still_open), given=given, removed=rules.removed & {"supply"})
    return kept, dict(costs)
