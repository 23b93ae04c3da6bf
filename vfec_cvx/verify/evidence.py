"""Everything that the claims compare, computed on first use and only once."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx import exact, game, paper
from vfec_cvx.paper import contract as paper_contract
from vfec_cvx.paper import server as paper_server
from vfec_cvx.paper import subgradient
from vfec_cvx.reference import envelope
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.intervals import IntervalProgram, OrderCurve
from vfec_cvx.reference.rsu import Deal, Solved
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.server import Answer, ServerProgram
from vfec_cvx.results import Equilibrium, Progress, Trace, TrueInterval, no_progress
from vfec_cvx.scenario import Scenario

NEAR = 1e-3  # "close to an end", as a share of the interval
AT_ONCE = 500  # intervals between two reports of progress


class Probe(NamedTuple):
    """An RSU price on one of the paper's intervals, with that interval's set.

    Prices beyond the last interval have the set CLOSED.
    """

    interval: int
    k: int
    c: float


class Evidence:
    """The paper's answers, the exact method's and the solver's, on one scenario."""

    def __init__(
        self,
        scenario: Scenario,
        solver: Solver,
        as_printed: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        self.scenario, self.solver, self.as_printed = scenario, solver, as_printed
        self.progress = progress
        self.sets = game.served_sets(scenario)
        self.intervals = paper_server.intervals(scenario.server, self.sets)
        self.curves = [OrderCurve(*row) for row in np.transpose(self.intervals[1:]).tolist()]
        self._runs: dict[str, dict[int, subgradient.Iterate]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Solved problems do not pickle, so a copy starts afresh."""
        return Evidence, (self.scenario, self.solver, self.as_printed)

    @cached_property
    def probes(self) -> list[Probe]:
        """Inside each interval, close to its ends and to where the order ends, and beyond all."""
        probes = []
        for i, (k, curve) in enumerate(zip(self.intervals.k.tolist(), self.curves, strict=True)):
            low, high = curve[:2]
            prices = {low + share * (high - low) for share in (NEAR, 0.5, 1 - NEAR)}
            if window := curve.window(math.inf):
                prices.add(low + (1 - NEAR) * (window[1] - low))
            probes += [Probe(i, k, c) for c in sorted(prices) if c > 0]
        if self.curves:
            last = self.curves[-1].c_high
            probes += [Probe(len(self.curves), game.CLOSED, last * x) for x in (1 + NEAR, 2)]
        return probes

    @cached_property
    def p4(self) -> dict[float, list[Answer] | None]:
        """P4's tied optima at each probe's price."""
        return self.solve_p4([probe.c for probe in self.probes])

    @cached_property
    def p5(self) -> dict[Probe, Answer | None]:
        """P5's optimum at each probe that has a set."""
        probes = [probe for probe in self.probes if probe.k != game.CLOSED]
        answers = self.solve_p5(self.scenario, [p.k for p in probes], [p.c for p in probes])
        return dict(zip(probes, answers, strict=True))

    @cached_property
    def p7(self) -> list[Solved]:
        """P7's optimum on each of the paper's intervals."""
        program = IntervalProgram(self.scenario.fleet, self.solver, Rules(), reduced=True)
        return self.solve_intervals("P7", program, self.curves)

    @cached_property
    def p1(self) -> list[Solved]:
        """The same with all IR and IC constraints."""
        return self.solve_intervals("P1", self.p1_program, self.curves)

    @cached_property
    def p1_program(self) -> IntervalProgram:
        """P1, compiled once."""
        return IntervalProgram(self.scenario.fleet, self.solver, Rules())

    @cached_property
    def lagrangian_optima(self) -> list[Solved]:
        """The optima of what the paper's Lagrangian describes: P7 without C2's cap and C12."""
        fleet = self.scenario.fleet
        types = game.occupied_types(fleet)
        fleet = replace(fleet, stay=fleet.stay[types], count=fleet.count[types])
        rules = Rules("rsu", removed=frozenset({"vehicle capacity", "rents rise"}))
        program = IntervalProgram(fleet, self.solver, rules, reduced=True)
        todo = [i for i, deal in enumerate(self.p7) if not self._needs_neither(deal)]
        solved = self.solve_intervals("P7 without C12", program, [self.curves[i] for i in todo])
        return list((dict(enumerate(self.p7)) | dict(zip(todo, solved, strict=True))).values())

    @cached_property
    def true_intervals(self) -> list[TrueInterval]:
        """The exact method's intervals."""
        return exact.true_intervals(self.scenario)

    @cached_property
    def true_curves(self) -> list[OrderCurve]:
        """The order that each true interval's regime stands for. The last interval has none."""
        sets, server, curves = self.sets, self.scenario.server, []
        for interval in self.true_intervals[:-1]:
            k, full = np.searchsorted(sets.size, interval.served), interval.sourcing == "full"
            root, constant = {
                "interior": (math.sqrt(sets.urgency[k] * sets.baseline[k]), -sets.baseline[k]),
                "held": (0.0, sets.demand_low[k]),
                "floor": (0.0, sets.demand_high[k]),
            }[interval.pricing]
            # An infeasible interval is open at the price where the order starts to fit.
            c_high = interval.c_high * (1 if interval.best else 1 - 1e-9)
            constant, slope = constant - full * server.capacity, (not full) / 2 / server.energy_cost
            curves.append(
                OrderCurve(min(interval.c_low, c_high), c_high, root, float(constant), slope)
            )
        return curves

    @cached_property
    def true_optima(self) -> list[Solved]:
        """P1's optimum on each of them."""
        return self.solve_intervals("P1, with the true order,", self.p1_program, self.true_curves)

    @cached_property
    def optimum(self) -> Equilibrium:
        """The true equilibrium."""
        return exact.solve(self.scenario)

    @cached_property
    def prediction(self) -> Equilibrium:
        """Algorithm 3's outcome."""
        return paper.solve(self.scenario, self.as_printed)

    def algorithm_2(self, steps: subgradient.Steps | None = None) -> dict[int, subgradient.Iterate]:
        """Where the iteration ends on each interval on which it has something to find."""
        steps = steps or ("printed" if self.as_printed else "scaled")
        if steps not in self._runs:
            self.progress(f"Algorithm 2 with {steps} steps", 0, None)
            which = paper.solvable(self.intervals, self.scenario.fleet)
            supply_per_eta = paper_contract.supply_per_eta(self.scenario.fleet)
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
            if isinstance(deal := self.lagrangian_optima[i], Deal) and deal.utility > 0
        ]
        return (max(ranked)[1], max(ranked)[0][2]) if ranked else None

    def trace(self, interval: int, steps: Any) -> Trace:
        """Algorithm 2's iterates on one interval."""
        supply_per_eta = paper_contract.supply_per_eta(self.scenario.fleet)
        return subgradient.trace(self.intervals, interval, supply_per_eta, steps)

    def solve_p4(self, prices: Sequence[float]) -> dict[float, list[Answer] | None]:
        """P4's tied optima at each price; None where the solver gave no answer."""
        program = ServerProgram(self.scenario, self.solver, Rules())
        return envelope.best_answers(program, prices, lambda n: self.progress("P4", n, len(prices)))

    def solve_p5(self, scenario: Scenario, k: list[int], c: list[float]) -> list[Answer | None]:
        """The paper's P5, in which the price is free, for sets k at prices c."""
        self.progress("P5", 0, None)
        program = ServerProgram(scenario, self.solver, Rules(), price_range=False)
        found = program.solve(np.array(k, dtype=np.intp), np.array(c))
        return [answer if isinstance(answer, Answer) else None for answer in found]

    def solve_intervals(
        self, label: str, program: IntervalProgram, curves: Sequence[OrderCurve]
    ) -> list[Solved]:
        """The program's optimum on each interval."""
        solved: list[Solved] = []
        for start in range(0, len(curves), AT_ONCE):
            self.progress(f"{label} on each interval", start, len(curves))
            solved += program.solve(curves[start : start + AT_ONCE])
        return solved

    def _needs_neither(self, deal: Solved) -> bool:
        """Whether C2's cap and C12 are both slack at P7's optimum."""
        if not isinstance(deal, Deal):
            return False
        fleet = self.scenario.fleet
        freq = deal.contract.freq[game.occupied_types(fleet)]
        return bool((freq < np.append(freq[1:], fleet.capacity) * (1 - NEAR)).all())
