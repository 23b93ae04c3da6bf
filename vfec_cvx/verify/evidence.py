"""Everything that the claims compare, computed on first use and only once."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from vfec_cvx import paper
from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import NEARBY, OBJECTIVE, RESOLUTION
from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.certify.problems import changes_to_order, rewarded_slack
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import UnboundedError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.results import Equilibrium, Trace
from vfec_cvx.methods import Game
from vfec_cvx.paper import contract as paper_contract
from vfec_cvx.paper import server as paper_server
from vfec_cvx.paper import subgradient
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.intervals import IntervalProgram, OrderCurve
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.scenario.sections import HARDWARE_FIELDS
from vfec_cvx.verify import parties
from vfec_cvx.verify.checks import OTHER_LAW, Check, NoMeaning
from vfec_cvx.verify.parties import Gains
from vfec_cvx.verify.solution import Solution
from vfec_cvx.verify.truth import Truth

AT_ONCE = 500  # intervals between two reports of progress


class Probe(NamedTuple):
    """An RSU price on one of the paper's intervals, with that interval's set.

    Prices beyond the last interval have the set CLOSED.
    """

    interval: int
    k: int
    c: float


class Evidence(Truth):
    """Beside the truth: the paper's answers, which know of no change, and its own problems."""

    def __init__(
        self,
        game_: Game,
        solver: Solver,
        as_printed: bool = False,
        progress: Progress = no_progress,
        solution: Solution | None = None,
    ) -> None:
        super().__init__(game_, solver, progress)
        self.as_printed, self.solution = as_printed, solution
        self.prices: Sequence[float] = ()  # if given, the only ones at which to try its reply
        self.arguments: dict[str, float] = {}  # those of the extension, in a search
        self.judged: dict[Probe, Check] = {}  # Proposition 1, which three claims need
        self.changes_to_order = changes_to_order(self.compiled)
        self.is_changed = bool(payoffs.beyond_paper(self.scenario) or self.model.changes)
        self._runs: dict[str, dict[int, subgradient.Iterate]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Solved problems do not pickle, so a copy starts afresh."""
        return _unpickled, (
            cloudpickle.dumps((self.model, self.solution)),
            self.solver,
            self.as_printed,
        )

    def require_constraints(self, *names: str) -> None:
        """For a claim that is about these constraints of the RSU's."""
        if gone := sorted(self.rsu_rules.removed.intersection(names)):
            raise NoMeaning(f"It is about {gone[0]!r}, which the model has removed.")

    def require_papers(self, *parties: str) -> None:
        """For a claim that is about the scenario's own laws for these parties."""
        for change in self.compiled.laws.changes:
            if change.player in parties:
                raise NoMeaning(f"{OTHER_LAW}, not {change.phrase}.")

    @cached_property
    def sets(self) -> price_ranges.ServedSets:
        """The served sets by the scenario's formulas. The solver's ranges have the same numbers."""
        sets = price_ranges.served_sets(self.scenario)
        if not np.array_equal(sets.size, self.market.size):
            raise NoMeaning("The users' law gives other served sets than the paper's formulas.")
        return sets

    @cached_property
    def intervals(self) -> paper_server.Intervals:
        """The paper's c-intervals."""
        return paper_server.intervals(self.scenario.server, self.sets)

    @cached_property
    def curves(self) -> list[OrderCurve]:
        """The server's order on each. Under another law for the users there are none."""
        laws = self.compiled.laws
        if laws.has_own_utility or laws.is_per_user:
            return []
        return [OrderCurve(*row) for row in np.transpose(self.intervals[1:]).tolist()]

    @cached_property
    def paper_fleet(self) -> Fleet:
        """The fleet as the paper's formulas see it."""
        self.require_papers("vehicles")
        fleet = self.scenario.fleet
        if unequal := [name for name in HARDWARE_FIELDS if np.ndim(getattr(fleet, name))]:
            raise NoMeaning(
                f"Theorem 2 has one fleet.{unequal[0]} for all types, and these differ."
            )
        return replace(fleet, energy_exponent=2.0, group=None)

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
            last = curves[-1].c_high
            probes += [Probe(len(curves), payoffs.CLOSED, last * x) for x in (1 + NEARBY, 2)]
        return probes

    @cached_property
    def p4(self) -> dict[float, list[Answer]]:
        """P4's tied optima at each probe's price."""
        return self.solve_p4([probe.c for probe in self.probes])

    @cached_property
    def p5(self) -> dict[Probe, Attempt]:
        """P5's optimum at each probe that has a set."""
        probes = [probe for probe in self.probes if probe.k != payoffs.CLOSED]
        answers = self._p5_under(self.free_price, probes)
        return dict(zip(probes, answers, strict=True))

    @cached_property
    def p7(self) -> list[Solved]:
        """P7's optimum on each of the paper's intervals."""
        return self.solve_intervals("P7", self._reduced_program(), self.curves)

    @cached_property
    def p1(self) -> list[Solved]:
        """The same with all IR and IC constraints."""
        return self.solve_intervals("P1", self.p1_program, self.curves)

    @cached_property
    def p1_program(self) -> IntervalProgram:
        """P1, compiled once."""
        return IntervalProgram(self.scenario.fleet, self.solver, self.rsu_rules)

    @cached_property
    def menus(self) -> list[Solved]:
        """The optimal menus to judge: P1's, and in a changed game that of its equilibrium."""
        if not (self.is_changed and (price := self.optimum.rsu.price)):
            return self.p1
        return [*self.p1, *self.contracts.solve_all([price], [self.optimum.server.bought])]

    @cached_property
    def intact(self) -> set[int]:
        """The paper's intervals on which P1 and P7 are still the RSU's problem."""
        every = set(range(len(self.curves)))
        if self.changes_to_order or self.compiled.laws.changes or self._rewarded_slack:
            return set()
        if self.server_rules.plain:
            return every
        try:
            unruled = ServerProgram(self.scenario, self.market, self.solver, Rules("server"), False)
            pairs = zip(self.p5.items(), self._p5_under(unruled, [*self.p5]), strict=True)
        except NoMeaning:
            return set()
        return every - {probe.interval for (probe, x), plain in pairs if not _same_order(x, plain)}

    @property
    def why_not_intact(self) -> str:
        """What to say where they are not."""
        laws = [change.phrase for change in self.compiled.laws.changes]
        rules = [change.phrase for change in self.server_rules.changes]
        changes = " and ".join(dict.fromkeys([*self.changes_to_order, *laws, *rules]))
        changed = f"P7 has the paper's formula for the order, changed by {changes}."
        return changed if laws else self._rewarded_slack or changed

    @cached_property
    def _rewarded_slack(self) -> str:
        return rewarded_slack(self.p1_program.program.formulation, self.p1_program.program.added)

    @cached_property
    def lagrangian_optima(self) -> list[Solved]:
        """The optima of what the paper's Lagrangian describes: P7 without C2's cap and C12."""
        program = self._reduced_program("vehicle capacity", "rents rise")
        todo = [i for i, deal in enumerate(self.p7) if not self._needs_neither(deal)]
        solved = self.solve_intervals("P7 without C12", program, [self.curves[i] for i in todo])
        return list((dict(enumerate(self.p7)) | dict(zip(todo, solved, strict=True))).values())

    @cached_property
    def true_curves(self) -> list[OrderCurve]:
        """The order that each true interval's regime stands for. The last interval has none."""
        sets, server, curves = self.sets, self.scenario.server, []
        for interval in self.exact_intervals[:-1]:
            k, full = np.searchsorted(sets.size, interval.served), interval.sourcing == "full"
            root, constant = {
                "interior": (math.sqrt(sets.urgency[k] * sets.baseline[k]), -sets.baseline[k]),
                "held": (0.0, sets.demand_low[k]),
                "floor": (0.0, sets.demand_high[k]),
            }[interval.pricing]
            # An infeasible interval is open at the price where the order starts to fit.
            c_high = interval.c_high * (1 if interval.best else 1 - RESOLUTION)
            constant, slope = (
                constant - full * server.capacity,
                0.0 if full else 0.5 / server.energy_cost,
            )
            curves.append(
                OrderCurve(min(interval.c_low, c_high), c_high, root, float(constant), slope)
            )
        return curves

    @cached_property
    def true_optima(self) -> list[Solved]:
        """P1's optimum on each of them."""
        return self.solve_intervals("P1, with the true order,", self.p1_program, self.true_curves)

    @cached_property
    def prediction(self) -> Equilibrium:
        """Algorithm 3's outcome."""
        users, server = self.scenario.users, self.scenario.server
        if self.changes_to_order:
            users, server = replace(users, alpha=1.0), replace(server, energy_exponent=2.0)
        return paper.solve(Scenario(users, server, self.paper_fleet), self.as_printed)

    @cached_property
    def realised(self) -> Gains | None:
        """What comes of it, if the RSU posts its price and the others answer rationally.

        It is None if a subsidised server would order without end at that price.
        """
        price = self.prediction.rsu.price
        if not self.model.changes:
            return parties.realised(self.scenario, price)
        try:
            answer, deal = self.at_price(price or math.inf)
        except UnboundedError:
            return None
        reply = self.compiled.reply(answer)
        return parties.realised_by(self.scenario, reply, deal and (deal.utility, deal.contract))

    def algorithm_2(self, steps: subgradient.Steps | None = None) -> dict[int, subgradient.Iterate]:
        """Where the iteration ends on each interval on which it has something to find."""
        steps = steps or ("printed" if self.as_printed else "scaled")
        if steps not in self._runs:
            self.progress(f"Algorithm 2 with {steps} steps", 0, None)
            which = paper.solvable(self.intervals, self.paper_fleet)
            supply_per_eta = paper_contract.supply_per_eta(self.paper_fleet)
            run = subgradient.algorithm_2(self.intervals.take(which), supply_per_eta, steps)
            rows = zip(*(column.tolist() for column in run), strict=True)
            self._runs[steps] = {
                i: subgradient.Iterate(*row) for i, row in zip(which.tolist(), rows, strict=True)
            }
        return self._runs[steps]

    def slowest_interval(self) -> tuple[int, float] | None:
        """The interval on which the unscaled step takes longest, and the optimum there."""
        runs = self.algorithm_2("printed" if self.as_printed else "unit")
        ranked = [
            ((run.cycling, run.iterations, deal.utility), i)
            for i, run in runs.items()
            if i in self.intact
            and isinstance(deal := self.lagrangian_optima[i], Deal)
            and deal.utility > 0
        ]
        return (max(ranked)[1], max(ranked)[0][2]) if ranked else None

    def trace(self, interval: int, steps: Any) -> Trace:
        """Algorithm 2's iterates on one interval."""
        supply_per_eta = paper_contract.supply_per_eta(self.paper_fleet)
        return subgradient.trace(self.intervals, interval, supply_per_eta, steps)

    def solve_p5(self, program: ServerProgram, k: list[int], c: list[float]) -> list[Attempt]:
        """P5 for sets k at prices c."""
        self.progress("P5", 0, None)
        found = program.solve(np.array(k, dtype=np.intp), np.array(c))
        if any(isinstance(x, UnboundedError) for x in found):
            raise NoMeaning("Under the rules, P5 has no optimum at some of its prices.")
        return [x._replace(solution=None) if isinstance(x, Answer) else x for x in found]  # large

    def solve_intervals(
        self, label: str, program: IntervalProgram, curves: Sequence[OrderCurve]
    ) -> list[Solved]:
        """The program's optimum on each interval."""
        solved: list[Solved] = []
        for start in range(0, len(curves), AT_ONCE):
            self.progress(f"{label} on each interval", start, len(curves))
            solved += program.solve(curves[start : start + AT_ONCE])
        return solved

    def _p5_under(self, program: ServerProgram, probes: list[Probe]) -> list[Attempt]:
        return self.solve_p5(program, [p.k for p in probes], [p.c for p in probes])

    def _reduced_program(self, *without: str) -> IntervalProgram:
        """P7 is defined by its tight IR and IC constraints, so it keeps them in any model."""
        rules = replace(self.rsu_rules, removed=self.rsu_rules.removed.union(without) - {IR, IC})
        return IntervalProgram(self.scenario.fleet, self.solver, rules, reduced=True)

    def _needs_neither(self, deal: Solved) -> bool:
        """Whether C2's cap and C12 are both slack at P7's optimum."""
        if not isinstance(deal, Deal):
            return False
        fleet = self.scenario.fleet
        freq = deal.contract.freq[payoffs.occupied_types(fleet)]
        return bool((freq < np.append(freq[1:], np.min(fleet.capacity)) * (1 - NEARBY)).all())


def _same_order(first: Attempt, second: Attempt) -> bool:
    if not (isinstance(first, Answer) and isinstance(second, Answer)):
        return False
    return abs(first.bought - second.bought) <= OBJECTIVE * (second.own + second.bought)


def _unpickled(functions: bytes, solver: Solver, as_printed: bool) -> Evidence:
    model, solution = cloudpickle.loads(functions)
    return Evidence(model, solver, as_printed, solution=solution)
