"""Lemmas about every feasible contract: the solver looks for the worst one.

In u = k_v f² and p, premises and conclusions are linear. So a linear program finds the contract
that meets a lemma's premises and breaks one of its conclusions the most.
"""

from collections.abc import Iterator
from itertools import pairwise, permutations

import cvxpy as cp
import numpy as np

from vfec_cvx.reference import stages
from vfec_cvx.reference.conic.program import Program, Solution
from vfec_cvx.scenario import Fleet
from vfec_cvx.values import Array
from vfec_cvx.verify.checks import NO_ANSWER, OBJECTIVE, Check, require
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.evidence import Evidence

MOST_CONCLUSIONS = 24  # of more, an evenly spread sample is tried
ONE_TYPE = "There are too few types."


class Contracts:
    """All contracts for the scenario's stays, sorted and scaled.

    A linear form is an array of weights on (u, p), and `premises` say what they name.
    """

    def __init__(self, e: Evidence) -> None:
        self._solver = e.solver
        stay = np.sort(e.scenario.fleet.stay)
        self.stay, self.size = stay / np.sqrt(stay[0] * stay[-1]), len(stay)
        self.energy, self.rent = np.split(np.eye(2 * self.size), 2)
        self.neighbours = list(pairwise(range(self.size)))
        fleet = Fleet(1.0, 1.0, 1.0, self.stay, np.ones(self.size))
        stage = stages.sale(fleet, stages.all_pairs(fleet))
        self._choices = stage.choices[3:]
        self.menu = cp.hstack(self._choices)
        names = "individual rationality", "incentive compatibility"
        self.feasible = [stage.constraints[name] for name in names if name in stage.constraints]
        e.progress("The worst feasible contracts", 0, None)

    def utility(self, m: int, item: int) -> Array:
        """What type m gets from an item."""
        return self.stay[m] * self.rent[item] - self.energy[item]

    def loss(self, m: int, item: int) -> Array:
        """What type m loses by taking another item: IC says that it is not negative."""
        return self.utility(m, m) - self.utility(m, item)

    def all_of(self, forms: list[Array]) -> list[cp.Constraint]:
        """None of these forms is negative."""
        return [np.array(forms) @ self.menu >= 0] if forms else []

    def rents_rise(self) -> list[cp.Constraint]:
        """C12, the weak form of Lemma 1, on which the paper's proofs of Lemmas 4 and 6 rest."""
        return self.all_of([self.rent[high] - self.rent[low] for low, high in self.neighbours])

    def imply(
        self,
        premises: list[cp.Constraint],
        conclusions: list[Array],
        conditions: list[Array] | None = None,
    ) -> Iterator[Check]:
        """Check that no conclusion can be negative while its own condition, if any, is not."""
        conclusion, condition = cp.Parameter(2 * self.size), cp.Parameter(2 * self.size)
        box = [self.menu[: self.size] >= 0, self.menu >= -1, self.menu <= 1]
        premises = [*premises, *box, *([condition @ self.menu >= 0] if conditions else [])]
        program = Program(cp.Problem(cp.Minimize(conclusion @ self.menu), premises), self._solver)
        spread = np.linspace(0, len(conclusions) - 1, min(len(conclusions), MOST_CONCLUSIONS))
        if not (tried := spread.round().astype(int).tolist()):
            return
        forms = np.array([conclusions[i] / np.abs(conclusions[i]).max() for i in tried])
        values = {
            conclusion: forms,
            condition: np.array([(conditions or conclusions)[i] for i in tried]),
        }
        sizes = dict.fromkeys(self._choices, np.ones((len(tried), self.size)))
        for worst in program.solve(values, sizes):
            if not isinstance(worst, Solution):
                yield NO_ANSWER
                continue
            breach = max(-worst.value, 0.0)
            found = dict(zip(("energy", "rent"), map(worst.of, self._choices), strict=True))
            reason = "A contract meets the premises and breaks the conclusion."
            yield require(breach <= OBJECTIVE + 2 * worst.error, reason, breach, solver=found)


@built_in("tests", "There are fewer than two distinct stays.")
def lemma_1_repaired(e: Evidence) -> Iterator[Check]:
    """In any feasible contract, a longer stay gets a rent that is at least as high."""
    c = Contracts(e)
    distinct = [(low, high) for low, high in c.neighbours if c.stay[high] > c.stay[low] * 1.0001]
    return c.imply(c.feasible, [c.rent[high] - c.rent[low] for low, high in distinct])


@built_in("tests", ONE_TYPE)
def lemma_2(e: Evidence) -> Iterator[Check]:
    """In any feasible contract, p_i > p_j if and only if f_i > f_j."""
    c = Contracts(e)
    pairs = [(j, i) for i, j in c.neighbours] + c.neighbours
    more_work = [c.energy[i] - c.energy[j] for i, j in pairs]
    more_rent = [c.rent[i] - c.rent[j] for i, j in pairs]
    return c.imply(c.feasible, more_rent + more_work, conditions=more_work + more_rent)


@built_in("tests", ONE_TYPE)
def lemma_3(e: Evidence) -> Iterator[Check]:
    """Given IC and the lowest type's IR, every type gets at least the lowest type's utility."""
    c = Contracts(e)
    premises = c.feasible[1:] + c.all_of([c.utility(0, 0)])
    return c.imply(premises, [c.utility(m, m) - c.utility(0, 0) for m in range(1, c.size)])


@built_in("tests", ONE_TYPE)
def lemma_4(e: Evidence) -> Iterator[Check]:
    """With rising rents, the local downward and upward IC constraints imply all the others."""
    c = Contracts(e)
    local = [c.loss(*pair[::way]) for pair in c.neighbours for way in (1, -1)]
    pairs = list(permutations(range(c.size), 2))
    pairs = [(m, j) for m, j in pairs if abs(m - j) > 1] or pairs
    sample = pairs[:: 1 + len(pairs) // (10 * MOST_CONCLUSIONS)]
    return c.imply(c.all_of(local) + c.rents_rise(), [c.loss(m, j) for m, j in sample])


@built_in("tests", ONE_TYPE)
def lemma_6(e: Evidence) -> Iterator[Check]:
    """With rising rents, tight local downward IC constraints imply the upward ones."""
    c = Contracts(e)
    tight = [c.loss(high, low) @ c.menu == 0 for low, high in c.neighbours]
    return c.imply(tight + c.rents_rise(), [c.loss(low, high) for low, high in c.neighbours])
