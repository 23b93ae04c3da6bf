"""Stage I on each c-interval: the solver's optima of P1 and P7."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import OBJECTIVE, RESOLUTION
from vfec_cvx.certify.problems import changes_to_order, rewarded_slack
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.intervals import IntervalProgram, OrderCurve
from vfec_cvx.reference.programs.rsu import Solved
from vfec_cvx.reference.rules.roles import SERVER
from vfec_cvx.verify.checks import NoMeaning
from vfec_cvx.verify.server_problems import ServerProblems
from vfec_cvx.verify.truth import Truth

AT_ONCE = 500  # intervals between two reports of progress


class RsuProblems:
    """Each list has an entry for each of the paper's intervals, unless it says otherwise."""

    def __init__(self, truth: Truth, stage_2: ServerProblems) -> None:
        self._truth, self._stage_2, self._compiled = truth, stage_2, truth.compiled

    @property
    def curves(self) -> list[OrderCurve]:
        """The server's order, by the paper's formula."""
        return self._stage_2.curves

    @cached_property
    def p1(self) -> list[Solved]:
        """The optimum with all IR and IC constraints."""
        return self._solved("P1", self._p1_program, self.curves)

    @cached_property
    def p7(self) -> list[Solved]:
        """With the reduced ones."""
        return self._solved("P7", self._p7_program(), self.curves)

    @cached_property
    def lagrangian_optima(self) -> list[Solved]:
        """That of what the paper's Lagrangian describes: P7 without C2's cap and C12."""
        program = self._p7_program("vehicle capacity", "rents rise")
        return self._solved("P7 without C12", program, self.curves)

    @cached_property
    def menus(self) -> list[Solved]:
        """The optimal menus to judge: P1's, and in a changed game that of its equilibrium."""
        truth = self._truth
        if not (truth.changes and (price := truth.optimum.rsu.price)):
            return self.p1
        sold = truth.optimum.server.bought
        return [*self.p1, *self._compiled.contracts.solve_all([price], [sold])]

    @cached_property
    def intact(self) -> set[int]:
        """The intervals on which P1 and P7 are still the RSU's problem."""
        compiled, stage_2 = self._compiled, self._stage_2
        if changes_to_order(compiled) or compiled.laws.changes or self._rewarded_slack:
            return set()
        every = set(range(len(self.curves)))
        if compiled.server_rules.plain:
            return every
        try:
            plain = stage_2.solve_p5(list(stage_2.p5), compiled.scenario, Rules(SERVER))
        except NoMeaning:
            return set()
        return every - {x.interval for x in plain if not _same_order(stage_2.p5[x], plain[x])}

    @cached_property
    def why_not_intact(self) -> str:
        """What to say of the others."""
        compiled = self._compiled
        if self._rewarded_slack and not compiled.laws.changes:
            return self._rewarded_slack
        rules = [x.phrase for x in (*compiled.laws.changes, *compiled.server_rules.changes)]
        changes = " and ".join(dict.fromkeys(changes_to_order(compiled) + rules))
        return f"P7 has the paper's formula for the order, changed by {changes}."

    @cached_property
    def true_curves(self) -> list[OrderCurve]:
        """The order that each true interval's regime stands for. The last interval has none."""
        sets, server, curves = self._stage_2.sets, self._truth.scenario.server, []
        for interval in self._truth.intervals[:-1]:
            k = np.searchsorted(sets.size, interval.served)
            root, constant = {
                "interior": (math.sqrt(sets.urgency[k] * sets.baseline[k]), -sets.baseline[k]),
                "held": (0.0, sets.demand_low[k]),
                "floor": (0.0, sets.demand_high[k]),
            }[interval.pricing]
            if interval.sourcing == "full":
                constant, slope = constant - server.capacity, 0.0
            else:
                slope = 0.5 / server.energy_cost
            # An infeasible interval is open at the price where the order starts to fit.
            high = interval.c_high * (1 if getattr(interval, "best", None) else 1 - RESOLUTION)
            curves.append(OrderCurve(min(interval.c_low, high), high, root, float(constant), slope))
        return curves

    @cached_property
    def true_optima(self) -> list[Solved]:
        """P1's optimum on each of those."""
        return self._solved("P1, with the true order,", self._p1_program, self.true_curves)

    @cached_property
    def _p1_program(self) -> IntervalProgram:
        return IntervalProgram(
            self._truth.scenario.fleet, self._truth.solver, self._compiled.rsu_rules
        )

    def _p7_program(self, *without: str) -> IntervalProgram:
        """P7 is defined by its tight IR and IC constraints, so it keeps them in any model."""
        rules = self._compiled.rsu_rules
        rules = replace(rules, removed=rules.removed.union(without) - {IR, IC})
        return IntervalProgram(self._truth.scenario.fleet, self._truth.solver, rules, reduced=True)

    @cached_property
    def _rewarded_slack(self) -> str:
        program = self._p1_program.program
        return rewarded_slack(program.formulation, program.added)

    def _solved(
        self, label: str, program: IntervalProgram, curves: Sequence[OrderCurve]
    ) -> list[Solved]:
        solved: list[Solved] = []
        for start in range(0, len(curves), AT_ONCE):
            self._truth.progress(f"{label} on each interval", start, len(curves))
            solved += program.solve(curves[start : start + AT_ONCE])
        return solved


def _same_order(first: Attempt, second: Attempt) -> bool:
    if not (isinstance(first, Answer) and isinstance(second, Answer)):
        return False
    return abs(first.bought - second.bought) <= OBJECTIVE * (second.own + second.bought)
