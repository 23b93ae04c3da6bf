"""The claims about a contract on its own."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import IC, IR, broken
from vfec_cvx.basics.tolerances import (
    NEARBY,
    NEGLIGIBLE,
    NEWTON_STEP,
    OBJECTIVE,
    RESOLUTION,
    ROUND_OFF,
)
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.certify import second_opinion
from vfec_cvx.contracts import order
from vfec_cvx.contracts.design import Design
from vfec_cvx.contracts.incentives import Pairs
from vfec_cvx.contracts.menu import Menu, numbered
from vfec_cvx.contracts.menus import at_menu
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.contracts.standing import standing
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import NoOptimumError, UnboundedError
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.verify.checks import (
    FAILS,
    HOLDS,
    INCONCLUSIVE,
    Check,
    NoMeaning,
    compare,
    require_kept,
)
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.solution import NoAnswer, Solution, menu_of

MOST_TYPES = 60  # that plain CVXPY gets with all their incentive constraints
claim = partial(built_in, unit="problems", vacuous="")


class Contract:
    """A problem with its optimal menu, computed on first use."""

    def __init__(self, problem: Screening, solver: Solver, in_full: bool) -> None:
        self.problem, self.solver, self._in_full = problem, solver, in_full
        self.types, self.rules = problem._types, problem._checked_rules()

    @cached_property
    def menu(self) -> Menu:
        """The optimum."""
        return self.problem._menu(self.solver, self._in_full)

    @cached_property
    def scale(self) -> float:
        """The size of the objective's terms, against which a loss is measured."""
        formulation = self.types.formulation()
        values = at_menu(formulation, self.menu.items)
        added = self.rules.apply(formulation.quantities)
        values |= {x: self.menu.variables[name] for name, x in added.variables.items()}
        return (
            max(abs(self.menu.value), NEARBY * magnitude(added.utility(formulation), values)) or 1.0
        )

    @cached_property
    def better(self) -> Mask:
        """Entry [m, j]: type m is at least as good as type j."""
        found = order.at_least_as_good(self.types, self.menu.items)
        if isinstance(found, str):
            raise NoMeaning(
                f"The types have no order: the term of {found!r} both rises and falls, and they "
                "weigh it differently."
            )
        return found

    @cached_property
    def chains(self) -> list[Index]:
        """Each group's types, from the worst up."""
        chains = order.chains(self.types, self.better)
        for high, low in zip(*order.neighbours(chains), strict=True):
            if not self.better[high, low]:
                raise NoMeaning(
                    f"The weights put the types in no order: of types {low + 1} and {high + 1}, "
                    "each is better in some term."
                )
        return chains

    @property
    def best(self) -> dict[str, Any]:
        """The optimum as a witness shows it."""
        return {**self.menu.items, "utility": self.menu.value}

    def objections(self) -> list[str]:
        """What plain CVXPY has against the optimum."""
        if len(self.types.count) > MOST_TYPES:
            return []
        problem, error = self.problem.written, OBJECTIVE * self.scale
        return second_opinion.objection(
            "the problem", problem, self.solver.name, self.menu.value, error
        )


class ContractEvidence:
    """What a claim about a contract may take. A researcher's own gets the problem as `scenario`."""

    def __init__(
        self, problem: Screening, solver: Solver, solution: Solution | None, in_full: bool = True
    ) -> None:
        self.scenario = self.model = problem
        self.contract, self.solution = Contract(problem, solver, in_full), solution
        self.arguments: dict[str, float] = {}  # those of the extension, in a search

    def require(self, assumed: Collection[str]) -> None:
        """A claim may assume some of the constraints."""
        require_kept(assumed, self.contract.rules.removed)


@claim("a better type gets no less")
def monotone(contract: Contract) -> Iterator[Check]:
    """In an optimal menu, a better type gets no less of any coordinate."""
    occupied = [chain[contract.types.count[chain] > 0] for chain in contract.chains]
    high, low = order.neighbours(occupied)
    items = contract.menu.items
    falls = {name: (x[low] - x[high]) / (abs(x).max() or 1.0) for name, x in items.items()}
    name = max(falls, key=lambda name: falls[name].max(initial=0.0))
    if (fall := falls[name].max(initial=0.0)) <= NEGLIGIBLE:
        yield Check(HOLDS, gap=float(fall))
        return

    def rising(v: Any) -> list[Any]:
        return [getattr(v, x)[high] >= getattr(v, x)[low] for x in items]

    # The optimum need not be unique, so ask whether a rising menu is as good.
    rules = contract.rules.with_rule("constraint", "rising!", rising)
    found = Design(contract.types, rules, contract.solver).optimum(items)
    loss = contract.menu.value - found.value if found else np.inf
    if found and loss <= RESOLUTION * contract.scale + 2 * found.solution.error:
        yield Check(HOLDS, gap=max(loss, 0.0) / contract.scale)
        return
    m, j = high[falls[name].argmax()], low[falls[name].argmax()]
    reason = (
        f"Type {m + 1} is no worse than type {j + 1}, but gets {items[name][m]:.5g} of {name!r} "
        f"against {items[name][j]:.5g}."
    )
    yield Check(FAILS, reason, float(fall), solver=contract.best)


@claim("only the worst IR matters", assumes=(IR,))
def lowest_ir(contract: Contract) -> Iterator[Check]:
    """At the optimum, the IR of the worst type in each group implies that of the others."""
    types, worst = contract.types, [chain[0] for chain in contract.chains]
    outside = np.full(len(types.count), -np.inf)
    outside[worst] = types.outside[worst]
    premise = "With the worst types' IR alone"
    yield _unchanged(contract, replace(types, outside=outside), types.pairs, premise)


@claim("local IC is enough", assumes=(IC,))
def local_ic(contract: Contract) -> Iterator[Check]:
    """Keeping only the IC between neighbouring types leaves the optimum unchanged."""
    high, low = order.neighbours(contract.chains)
    pairs = np.append(high, low), np.append(low, high)
    yield _unchanged(contract, contract.types, pairs, "With IC between neighbours alone")


@claim("downward IC is enough", assumes=(IC,))
def no_pooling(contract: Contract) -> Iterator[Check]:
    """Keeping only each type's IC against the next worse one gives a menu that meets all IC."""
    pairs = order.neighbours(contract.chains)
    check = _unchanged(contract, contract.types, pairs, "With downward IC alone")
    if check.verdict == FAILS and contract.menu.pooled:
        pool = numbered(contract.menu.pooled[0])
        check = replace(check, reason=f"{check.reason} The optimum pools types {pool}.")
    yield check


@claim("your menu is the best")
def solution_menu(contract: Contract, solution: Solution) -> Iterator[Check]:
    """Your menu is feasible, and optimal for the principal."""
    try:
        items = menu_of(solution, contract.problem, list(contract.menu.items))
    except NoAnswer as fault:
        yield fault.check(contract.best)
        return
    found = standing(contract.types, contract.rules, contract.solver, items, {})
    claimed = {**items, "utility": -found.cost}
    check = compare(
        "The principal",
        claimed,
        contract.best,
        found.slacks,
        0.0,
        scale=contract.scale,
        any_optimum=True,
    )
    yield replace(check, reason=_breach(contract, items, check.broken) or check.reason)


LEMMAS = (monotone, lowest_ir, local_ic, no_pooling)


def _unchanged(contract: Contract, types: Types, pairs: Pairs, premise: str) -> Check:
    """Whether the problem with fewer constraints has the same optimum."""
    kept = contract.types.may_take[pairs]
    design = Design(types, contract.rules, contract.solver, (pairs[0][kept], pairs[1][kept]))
    try:
        found = design.optimum(contract.menu.items)
    except NoOptimumError:
        return Check(INCONCLUSIVE, f"{premise}, the convex problem gives no true menu.")
    except UnboundedError:
        return Check(FAILS, f"{premise}, the problem is unbounded.", 1.0, solver=contract.best)
    if found is None:
        raise contract.solver.refusal("it calls a feasible problem infeasible")
    gap = max(found.value - contract.menu.value, 0.0) / contract.scale
    slacks = {
        name: x
        for name, x in contract.types.slacks(found.items).items()
        if contract.rules.keeps(name)
    }
    breaches = broken(slacks, OBJECTIVE)
    if gap <= NEWTON_STEP + 2 * found.solution.error / contract.scale or not breaches:
        return Check(HOLDS, gap=gap)
    name = max(breaches, key=breaches.__getitem__)
    reason = (
        f"{premise}, the principal would count on {found.value:.6g}, not "
        f"{contract.menu.value:.6g}. {_breach(contract, found.items, name)}"
    )
    claimed = {**found.items, "utility": found.value}
    return Check(FAILS, reason, gap, claimed=claimed, solver=contract.best, broken=name)


@np.errstate(all="ignore")
def _breach(contract: Contract, items: Mapping[str, Array], name: str | None) -> str:
    """Who breaks IR or IC, and how."""
    if name not in (IR, IC):
        return ""
    slack, (options, sizes) = contract.types.slacks(items)[name], contract.types.options(items)
    worst = np.nan_to_num(np.divide(slack.room, slack.scale), nan=0.0).argmin()
    m, j = (worst, None) if name == IR else divmod(int(worst), len(options))
    options = np.where(abs(options) < ROUND_OFF * sizes, 0.0, options)
    other = (
        f"decline, for {contract.types.outside[m]:.6g}"
        if j is None
        else f"take item {j + 1}, for {options[m, j]:.6g}"
    )
    return f"Type {m + 1} gets {options[m, m]:z.6g} from its own item, and would rather {other}."
