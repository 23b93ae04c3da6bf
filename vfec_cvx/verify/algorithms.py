"""What the paper's Algorithms 2 and 3 give, and what would come of it."""

import math
from dataclasses import replace
from functools import cache, cached_property

from vfec_cvx import exact, paper
from vfec_cvx.basics.slacks import Slack, Standing
from vfec_cvx.basics.tolerances import FEASIBILITY, ROUND_OFF
from vfec_cvx.certify.problems import changes_to_order
from vfec_cvx.errors import UnboundedError
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.paper import contract, subgradient
from vfec_cvx.paper.subgradient import Iterate, Steps
from vfec_cvx.reference.programs.intervals import OrderCurve
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.scenario.sections import HARDWARE_FIELDS
from vfec_cvx.verify.checks import NoMeaning
from vfec_cvx.verify.gains import Gains
from vfec_cvx.verify.server_problems import ServerProblems
from vfec_cvx.verify.truth import Truth


class Algorithms:
    """They know of no change to the game.

    Algorithm 2 has the `steps` with which Algorithm 3 runs it, or the paper's own `unit_steps`.
    """

    def __init__(self, truth: Truth, stage_2: ServerProblems, as_printed: bool) -> None:
        self.truth, self._stage_2, self._as_printed = truth, stage_2, as_printed
        self.steps: Steps = "printed" if as_printed else "scaled"
        self.unit_steps: Steps = "printed" if as_printed else "unit"
        self.runs = cache(self._runs)

    @cached_property
    def fleet(self) -> Fleet:
        """As the paper's formulas see it."""
        fleet = self.truth.scenario.fleet
        for name in HARDWARE_FIELDS:
            if f"fleet.{name}" in self.truth.changes:
                raise NoMeaning(f"Theorem 2 has one fleet.{name} for all types, and these differ.")
        return replace(fleet, energy_exponent=2.0, group=None)

    @cached_property
    def prediction(self) -> Equilibrium:
        """Algorithm 3's outcome."""
        users, server = self.truth.scenario.users, self.truth.scenario.server
        if changes_to_order(self.truth.compiled):
            users, server = replace(users, alpha=1.0), replace(server, energy_exponent=2.0)
        return paper.solve(Scenario(users, server, self.fleet), self._as_printed)

    @cached_property
    def realised(self) -> Gains | None:
        """The RSU posts that price, the others answer it, and it rents the order at least cost.

        It is None if a subsidised server would order without end at that price.
        """
        truth, price = self.truth, self.prediction.rsu.price
        fleet, earned, menu = truth.scenario.fleet, None, None
        if truth.model.changes:
            try:
                answer, deal = truth.at_price(price or math.inf)
            except UnboundedError:
                return None
            reply = truth.compiled.reply(answer)
            if deal:
                earned, menu = deal.utility, deal.contract
        else:
            reply, cost = exact.respond(truth.scenario, price or math.inf), SupplyCost(fleet)
            if (sold := reply.server.bought) <= cost.limit * (1 + ROUND_OFF):
                menu = cost.menu(sold)
                earned = payoffs.rsu_result(fleet, price, sold, menu).utility
        return Gains._of_reply(fleet, reply, price, earned, menu)

    def standing(self, run: Iterate, curve: OrderCurve) -> Standing:
        """How a run's price and Theorem 2's menu stand with the RSU's constraints and costs."""
        price = float(run.price)
        items, sold = contract.theorem_2(self.fleet, float(run.eta)), curve.order(price)
        menu = payoffs.contract_result(self.truth.scenario.fleet, items.freq, items.rent)
        standing = self.truth.referee.rsu(price, sold, menu, {})
        if supply := standing.slacks.get("supply"):  # a small order is a difference of large terms
            size = abs(sold) + ROUND_OFF / FEASIBILITY * abs(curve.constant)
            standing.slacks["supply"] = Slack(supply.room, size)
        return standing

    def _runs(self, steps: Steps) -> dict[int, Iterate]:
        """Where Algorithm 2 ends on each interval on which it has something to find."""
        self.truth.progress(f"Algorithm 2 with {steps} steps", 0, None)
        which = paper.solvable(self._stage_2.intervals, self.fleet)
        intervals = self._stage_2.intervals.take(which)
        run = subgradient.algorithm_2(intervals, contract.supply_per_eta(self.fleet), steps)
        ends = map(Iterate, *(column.tolist() for column in run))
        return dict(zip(which.tolist(), ends, strict=True))
