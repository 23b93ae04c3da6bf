"""The claims about a contract on its own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import IC, IR, broken
from vfec_cvx.basics.tolerances import NEARBY, NEGLIGIBLE, NEWTON_STEP, OBJECTIVE, RESOLUTION
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.certify import second_opinion
from vfec_cvx.contracts import order
from vfec_cvx.contracts.design import Design
from vfec_cvx.contracts.incentives import Pairs
from vfec_cvx.contracts.menu import Menu
from vfec_cvx.contracts.menus import at_menu
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.contracts.standing import standing
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import NoMenuError, UnboundedError
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.verify.checks import FAILS, HOLDS, INCONCLUSIVE, Check, NoMeaning, compare
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.solution import NoAnswer, Solution, menu_of

MOST_TYPES = 60  # that plain CVXPY gets with all their incentive constraints


class Contract:
    """A problem with its optimal menu, computed on first use. `scenario` is what a claim gets."""

    def __init__(
        self, problem: Screening, solver: Solver, solution: Solution | None, in_full: bool = True
    ) -> None:
        self.scenario = self.model = problem
        self.solver, self.solution = solver, solution
        self.types, self.rules, self._in_full = problem._types, problem._checked_rules(), in_full
        self.arguments: dict[str, float] = {}  # those of the extension, in a search

    @cached_property
    def menu(self) -> Menu:
        """The optimum."""
        return self.scenario._menu(self.solver, self._in_full)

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
                    f"The weights put the types in no order: of types {low} and {high}, each is "
                    "better in some term."
                )
        return chains

    def require(self, *names: str) -> None:
        """For a claim that is about these constraints."""
        if gone := sorted(self.rules.removed.intersection(names)):
            raise NoMeaning(f"It is about {gone[0]!r}, which has been removed.")

    def described(self, items: Mapping[str, Array], value: float) -> dict[str, Any]:
        """A menu as a witness shows it."""
        return {**items, "utility": value}

    def objections(self) -> list[str]:
        """What plain CVXPY has against the optimum."""
        if len(self.types.count) > MOST_TYPES:
            return []
        problem, error = self.scenario.written, OBJECTIVE * self.scale
        return second_opinion.objection(
            "the problem", problem, self.solver.name, self.menu.value, error
        )


@built_in("a better type gets no less", "problems", "")
def monotone(e: Contract) -> Iterator[Check]:
    """In an optimal menu, a better type gets no less of any coordinate."""
    occupied = [chain[e.types.count[chain] > 0] for chain in e.chains]
    high, low = order.neighbours(occupied)
    items, best = e.menu.items, e.described(e.menu.items, e.menu.value)
    falls = {name: (x[low] - x[high]) / (abs(x).max() or 1.0) for name, x in items.items()}
    name = max(falls, key=lambda name: falls[name].max(initial=0.0))
    if (fall := falls[name].max(initial=0.0)) <= NEGLIGIBLE:
        yield Check(HOLDS, gap=float(fall))
        return

    def rising(v: Any) -> list[Any]:
        return [getattr(v, x)[high] >= getattr(v, x)[low] for x in items]

    # The optimum need not be unique, so ask whether a rising menu is as good.
    design = Design(e.types, e.rules.with_rule("constraint", "rising!", rising), e.solver)
    loss = e.menu.value - found.value if (found := design.optimum(e.menu.items)) else np.inf
    if found and loss <= RESOLUTION * e.scale + 2 * found.solution.error:
        yield Check(HOLDS, gap=max(loss, 0.0) / e.scale)
        return
    m, j = high[falls[name].argmax()], low[falls[name].argmax()]
    reason = (
        f"Type {m} is no worse than type {j}, but gets {items[name][m]:.5g} of {name!r} against "
        f"{items[name][j]:.5g}."
    )
    yield Check(FAILS, reason, float(fall), solver=best)


@built_in("only the worst IR matters", "problems", "")
def lowest_ir(e: Contract) -> Iterator[Check]:
    """At the optimum, the IR of the worst type in each group implies that of the others."""
    e.require(IR)
    is_worst = np.isin(np.arange(len(e.types.count)), [chain[0] for chain in e.chains])
    types = replace(e.types, outside=np.where(is_worst, e.types.outside, -np.inf))
    yield _unchanged(e, types, e.types.pairs, "With the worst types' IR alone")


@built_in("local IC is enough", "problems", "")
def local_ic(e: Contract) -> Iterator[Check]:
    """Keeping only the IC between neighbouring types leaves the optimum unchanged."""
    e.require(IC)
    high, low = order.neighbours(e.chains)
    pairs = np.append(high, low), np.append(low, high)
    yield _unchanged(e, e.types, pairs, "With IC between neighbours alone")


@built_in("downward IC is enough", "problems", "")
def no_pooling(e: Contract) -> Iterator[Check]:
    """Keeping only each type's IC against the next worse one gives a menu that meets all IC."""
    e.require(IC)
    check = _unchanged(e, e.types, order.neighbours(e.chains), "With downward IC alone")
    if check.verdict == FAILS and e.menu.pooled:
        pool = ", ".join(map(str, e.menu.pooled[0]))
        check = replace(check, reason=f"{check.reason} The optimum pools types {pool}.")
    yield check


@built_in("your menu is the best", "problems", "")
def solution_menu(e: Contract) -> Iterator[Check]:
    """Your menu is feasible, and optimal for the principal."""
    assert e.solution is not None
    best = e.described(e.menu.items, e.menu.value)
    try:
        items = menu_of(e.solution, e.scenario, list(e.menu.items))
    except NoAnswer as fault:
        yield fault.check(best)
        return
    found = standing(e.types, e.rules, e.solver, items, {})
    claimed = e.described(items, -found.cost)
    check = compare(
        "The principal", claimed, best, found.slacks, 0.0, scale=e.scale, any_optimum=True
    )
    yield replace(check, reason=_breach(e, items, check.broken) or check.reason)


LEMMAS = (monotone, lowest_ir, local_ic, no_pooling)


def _unchanged(e: Contract, types: Types, pairs: Pairs, premise: str) -> Check:
    """Whether the problem with fewer constraints has the same optimum."""
    best, kept = e.described(e.menu.items, e.menu.value), e.types.may_take[pairs]
    design = Design(types, e.rules, e.solver, (pairs[0][kept], pairs[1][kept]))
    try:
        found = design.optimum(e.menu.items)
    except NoMenuError:
        return Check(INCONCLUSIVE, f"{premise}, the convex problem gives no true menu.")
    except UnboundedError:
        return Check(FAILS, f"{premise}, the problem is unbounded.", 1.0, solver=best)
    if found is None:
        raise e.solver.refusal("it calls a feasible problem infeasible")
    gap = max(found.value - e.menu.value, 0.0) / e.scale
    if gap <= NEWTON_STEP + 2 * found.solution.error / e.scale:
        return Check(HOLDS, gap=gap)
    items = found.items
    breaches = broken(
        {n: x for n, x in e.types.slacks(items).items() if e.rules.keeps(n)}, OBJECTIVE
    )
    if not breaches:
        return Check(HOLDS, gap=gap)
    name = max(breaches, key=breaches.__getitem__)
    reason = f"{premise}, the principal would count on {found.value:.6g}, not {e.menu.value:.6g}."
    claimed = e.described(items, found.value)
    return Check(FAILS, f"{reason} {_breach(e, items, name)}", gap, None, claimed, best, name)


@np.errstate(all="ignore")
def _breach(e: Contract, items: Mapping[str, Array], name: str | None) -> str:
    """Who breaks IR or IC, and how."""
    if name not in (IR, IC):
        return ""
    slack, options = e.types.slacks(items)[name], e.types.options(items)[0]
    worst = np.nan_to_num(np.divide(slack.room, slack.scale), nan=0.0).argmin()
    m, j = (worst, None) if name == IR else divmod(int(worst), len(options))
    other = (
        f"decline, for {e.types.outside[m]:.6g}"
        if j is None
        else f"take item {j}, for {options[m, j]:.6g}"
    )
    return f"Type {m} gets {options[m, m]:.6g} from its own item, and would rather {other}."
