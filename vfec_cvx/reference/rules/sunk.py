"""The RSU's rules once a contract is signed: some are settled, and some are still open."""

from collections.abc import Mapping
from dataclasses import replace

import cvxpy as cp

from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import ROUNDED
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import WrittenRules
from vfec_cvx.market.recheck.referee import menu_numbers
from vfec_cvx.market.results import Contract
from vfec_cvx.reference import stages
from vfec_cvx.reference.stages import SALE
from vfec_cvx.scenario import Fleet


class RsuRules(WrittenRules):
    """The RSU's, for this fleet."""

    def __init__(self, rules: Rules, solver: Solver, fleet: Fleet) -> None:
        super().__init__(rules, solver)
        self._fleet = fleet

    def sunk_costs(self, contract: Contract) -> Mapping[str, float]:
        return self.once_signed(contract)[1]

    def once_signed(self, contract: Contract) -> tuple[Rules, dict[str, float]]:
        """The rules that stay open, and the added costs that are sunk.

        A rule is open if it uses the sale, or shares a variable with a rule that is open.
        """
        rules = self.rules
        if not (contract.freq.any() or contract.rent.any()):
            return Rules(rules.role), {}  # no rule binds an RSU that declines to trade
        formulation = stages.sale(self._fleet)
        numbers, sizes = menu_numbers(self._fleet, contract)
        given = {name: cp.Constant(x) for name, x in numbers.items()}
        readings = rules.apply(formulation.quantities | given).readings
        used = {x.label: {v.id for part in x.parts for v in part.variables()} for x in readings}
        linked = {formulation.choices[name].id for name in SALE}
        for _ in used:
            linked = linked.union(*(ids for ids in used.values() if ids & linked))
        still_open = {label for label, ids in used.items() if ids & linked}

        settled = WrittenRules(rules.only(used.keys() - still_open), self.solver)
        standing = settled.standing(numbers, sizes, {})
        for name, breach in broken(standing.slacks, 10 * ROUNDED).items():
            raise ModelError(
                f"{rules.label('constraint', name)} rules out the signed contract, which breaks "
                f"it by {breach:.2%}. Sign one that model.solve() gives, or remove the rule."
            )
        kept = replace(rules.only(still_open), given=given, removed=rules.removed & {"supply"})
        return kept, dict(standing.costs)
