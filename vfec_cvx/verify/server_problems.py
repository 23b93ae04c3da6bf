"""Stage II on the paper's c-intervals: the prices to try, and the solver's answers there."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import NEARBY
from vfec_cvx.errors import UnboundedError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.market import price_ranges
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.paper import server as published
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.intervals import OrderCurve
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.scenario import Scenario
from vfec_cvx.verify.checks import NoMeaning
from vfec_cvx.verify.truth import Truth


class Probe(NamedTuple):
    """An RSU price on one of the paper's intervals, with that interval's set.

    Prices beyond the last interval have the set CLOSED.
    """

    interval: int
    k: int
    c: float


class ServerProblems:
    """The sets and intervals know of no change to the game. P4 and P5 obey every one."""

    def __init__(self, truth: Truth) -> None:
        self.truth = truth

    @cached_property
    def sets(self) -> price_ranges.ServedSets:
        """The served sets by the scenario's formulas. The solver's ranges have the same numbers."""
        sets = price_ranges.served_sets(self.truth.scenario)
        if not np.array_equal(sets.size, self.truth.compiled.market.size):
            raise NoMeaning("The users' law gives other served sets than the paper's formulas.")
        return sets

    @cached_property
    def intervals(self) -> published.Intervals:
        """The paper's c-intervals."""
        return published.intervals(self.truth.scenario.server, self.sets)

    @cached_property
    def curves(self) -> list[OrderCurve]:
        """The server's order on each. Under another law for the users there are none."""
        laws = self.truth.compiled.laws
        if laws.has_own_utility or laws.is_per_user:
            return []
        return [OrderCurve(*row) for row in np.transpose(self.intervals[1:]).tolist()]

    @cached_property
    def probes(self) -> list[Probe]:
        """Inside each interval, close to its ends and to where the order ends, and beyond all."""
        probes, curves = [], self.curves
        for i, (k, curve) in enumerate(zip(self.intervals.k.tolist(), curves, strict=True)):
            low, high = curve[:2]
            prices = {low + share * (high - low) for share in (NEARBY, 0.5, 1 - NEARBY)}
            if window := curve.window(math.inf):
                prices.add(low + (1 - NEARBY) * (window[1] - low))
            probes += [Probe(i, k, c) for c in sorted(prices) if c > 0]
        if curves:
            probes += [Probe(len(curves), CLOSED, curves[-1].c_high * x) for x in (1 + NEARBY, 2)]
        return probes

    @cached_property
    def p4(self) -> dict[float, list[Answer]]:
        """P4's tied optima at each probe's price."""
        return self.truth.p4([probe.c for probe in self.probes])

    @cached_property
    def p5(self) -> dict[Probe, Attempt]:
        """P5's optimum at each probe that has a set."""
        probes = [probe for probe in self.probes if probe.k != CLOSED]
        return self.solve_p5(probes, self.truth.scenario, self.truth.compiled.server_rules)

    def solve_p5(
        self, probes: list[Probe], scenario: Scenario, rules: Rules
    ) -> dict[Probe, Attempt]:
        """The paper's P5, in which the price may leave the served set's range."""
        truth = self.truth
        truth.progress("P5", 0, None)
        program = ServerProgram(scenario, truth.compiled.market, truth.solver, rules, False)
        _, sets, prices = np.reshape(probes, (-1, 3)).T
        found = dict(zip(probes, program.solve(sets.astype(np.intp), prices), strict=True))
        for probe, answer in found.items():
            if isinstance(answer, UnboundedError):
                raise NoMeaning("Under the rules, P5 has no optimum at some of its prices.")
            if isinstance(answer, Answer):
                found[probe] = answer._replace(solution=None)  # which is large
        return found
