"""Lemmas about every feasible contract: the solver looks for the worst one.

In u = f^γ and p, premises and conclusions are linear. So a linear program finds the contract
that meets a lemma's premises and breaks one of its conclusions the most.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise, permutations
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import OBJECTIVE, ROUGH_RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.internals import substituted
from vfec_cvx.convex.program import Program, Solution
from vfec_cvx.reference import stages
from vfec_cvx.verify.checks import FAILS, NO_ANSWER, Check, require
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.claims.contract import ASSUMES, by_stay
from vfec_cvx.verify.truth import Truth

MOST_CONCLUSIONS = 24  # of more, an evenly spread sample is tried

Premises: TypeAlias = list[cp.Constraint]
claim = partial(built_in, unit="tests", vacuous="There are too few types.", assumes=ASSUMES)


class Contracts:
    """All contracts for the scenario's types. A type's neighbours are those by stay in its group.

    A linear form is an array of weights on `menu`, which is (u, p) in units that keep it in a box.
    """

    def __init__(self, truth: Truth) -> None:
        truth.progress("The worst feasible contracts", 0, None)
        self._solver, self._rules, fleet = (
            truth.solver,
            truth.compiled.rsu_rules,
            truth.scenario.fleet,
        )
        self.fleet, self.size = fleet, fleet.stay.size
        order, follows = by_stay(fleet, np.arange(self.size))
        self.groups = [group.tolist() for group in np.split(order, np.flatnonzero(~follows)[1:])]
        self.neighbours = [pair for group in self.groups for pair in pairwise(group)]

        power = float(np.max(fleet.capacity) or 1.0) ** fleet.energy_exponent
        rent = power / np.sqrt(fleet.quality.min() * fleet.quality.max())
        self._units = np.repeat([power, rent], self.size)
        self.power, self.rent = np.split(np.diag(self._units), 2)
        self._choices = cp.Variable(self.size), cp.Variable(self.size)
        self.menu = cp.hstack(self._choices) / self._units

    def utility(self, m: int, item: int) -> Array:
        """What type m gets from an item, for each hour of its stay."""
        return self.rent[item] - self.power[item] / self.fleet.quality[m]

    def loss(self, m: int, item: int) -> Array:
        """What type m loses by taking another item: IC says that it is not negative."""
        return self.utility(m, m) - self.utility(m, item)

    def all_of(self, forms: list[Array]) -> Premises:
        """None of these forms is negative."""
        return [np.array(forms) @ self.menu >= 0] if forms else []

    def rents_rise(self) -> Premises:
        """C12, the weak form of Lemma 1, on which the paper's proofs of Lemmas 4 and 6 rest."""
        return self.all_of([self.rent[high] - self.rent[low] for low, high in self.neighbours])

    def feasible(self, *names: str) -> Iterator[Premises]:
        """Ever more of the model's own constraints, up to these built-in ones and all it adds.

        What follows from some of them follows from all, and the first few are far cheaper.
        """
        m, j = stages.all_pairs(self.fleet)
        place = np.argsort(np.concatenate(self.groups))
        local = np.abs(place[m] - place[j]) == 1
        for pairs in [(m, j)] if local.all() else [(m[local], j[local]), (m, j)]:
            sale = stages.sale(self.fleet, pairs)
            same = list(zip(map(sale.choices.get, ("work", "rent")), self._choices, strict=True))
            kept = [x for n, x in sale.constraints.items() if n in names and self._rules.keeps(n)]
            yield [substituted(row, same) for row in kept]
        if self._rules.constraints:
            for rule in self._rules.apply(sale.quantities).constraints.values():
                kept += rule.convex
            yield [substituted(row, same) for row in kept]

    def imply(
        self,
        premises: Iterable[Premises],
        conclusions: list[Array],
        conditions: list[Array] | None = None,
    ) -> Iterator[Check]:
        """Check that no conclusion can be negative while its own condition, if any, is not.

        A conclusion that does not follow from one list of `premises` is tried on the next.
        """
        spread = np.linspace(0, len(conclusions) - 1, min(len(conclusions), MOST_CONCLUSIONS))
        todo, checks = spread.round().astype(int).tolist(), dict[int, Check]()
        for rows in premises if todo else ():
            given = np.take(conditions, todo, axis=0) if conditions else None
            worst = self._worst(rows, np.take(conclusions, todo, axis=0), given)
            checks |= zip(todo, worst, strict=True)
            if not (todo := [i for i in todo if checks[i].verdict == FAILS]):
                break
        return iter(checks.values())

    def _worst(self, rows: Premises, conclusions: Array, conditions: Array | None) -> list[Check]:
        """A linear program for each row of `conclusions`."""
        conclusion, condition = cp.Parameter(2 * self.size), cp.Parameter(2 * self.size)
        rows = [*rows, self.menu[: self.size] >= 0, self.menu[self.size :] >= -1, self.menu <= 1]
        values = {conclusion: conclusions / abs(conclusions).max(axis=1, keepdims=True)}
        if conditions is not None:
            rows.append(condition @ self.menu >= 0)
            values[condition] = conditions
        program = Program(cp.Problem(cp.Minimize(conclusion @ self.menu), rows), self._solver)
        units = np.split(np.tile(self._units, (len(conclusions), 1)), 2, axis=1)
        found = program.solve(values, dict(zip(self._choices, units, strict=True)))
        return [self._check(x) if isinstance(x, Solution) else NO_ANSWER for x in found]

    def _check(self, worst: Solution) -> Check:
        breach, (power, rent) = max(-worst.value, 0.0), map(worst.of, self._choices)
        found = {"energy": self.fleet.energy_cost * power, "rent": rent}
        reason = "A contract meets the premises and breaks the conclusion."
        return require(breach <= OBJECTIVE + 2 * worst.error, reason, breach, solver=found)


@claim("rent never falls with stay", vacuous="There are fewer than two distinct stays.")
def lemma_1_repaired(truth: Truth) -> Iterator[Check]:
    """In any feasible contract, a longer stay gets a rent that is at least as high."""
    c, stay = Contracts(truth), truth.scenario.fleet.stay
    distinct = [
        (low, high) for low, high in c.neighbours if stay[high] > stay[low] * (1 + ROUGH_RESOLUTION)
    ]
    return c.imply(c.feasible(IR, IC), [c.rent[high] - c.rent[low] for low, high in distinct])


@claim("more work, higher rent")
def lemma_2(truth: Truth) -> Iterator[Check]:
    """In any feasible contract, p_i > p_j if and only if f_i > f_j."""
    c = Contracts(truth)
    pairs = [(j, i) for i, j in c.neighbours] + c.neighbours
    more_work = [c.power[i] - c.power[j] for i, j in pairs]
    more_rent = [c.rent[i] - c.rent[j] for i, j in pairs]
    return c.imply(c.feasible(IR, IC), more_rent + more_work, conditions=more_work + more_rent)


@claim("one IR implies the rest", assumes=(*ASSUMES, IC))
def lemma_3(truth: Truth) -> Iterator[Check]:
    """Given IC and the lowest type's IR, every type gets at least the lowest type's utility."""
    c, stay = Contracts(truth), truth.scenario.fleet.stay
    lowest = c.all_of([c.utility(low, low) for low, *_ in c.groups])
    leads = [
        stay[m] * c.utility(m, m) - stay[low] * c.utility(low, low)
        for low, *others in c.groups
        for m in others
    ]
    return c.imply((rows + lowest for rows in c.feasible(IC)), leads)


@claim("local IC implies all IC", assumes=(*ASSUMES, IC))
def lemma_4(truth: Truth) -> Iterator[Check]:
    """With rising rents, the local downward and upward IC constraints imply all the others."""
    c = Contracts(truth)
    local = [pair[::way] for pair in c.neighbours for way in (1, -1)]
    pairs = sorted({pair for x in c.groups for pair in permutations(x, 2)} - set(local)) or local
    sample = pairs[:: 1 + len(pairs) // (10 * MOST_CONCLUSIONS)]
    premises = c.all_of([c.loss(*pair) for pair in local]) + c.rents_rise()
    return c.imply([premises], [c.loss(m, j) for m, j in sample])


@claim("tight down IC implies up", assumes=(*ASSUMES, IC))
def lemma_6(truth: Truth) -> Iterator[Check]:
    """With rising rents, tight local downward IC constraints imply the upward ones."""
    c = Contracts(truth)
    tight = [c.loss(high, low) * way for low, high in c.neighbours for way in (1, -1)]
    conclusions = [c.loss(low, high) for low, high in c.neighbours]
    return c.imply([c.all_of(tight) + c.rents_rise()], conclusions)
