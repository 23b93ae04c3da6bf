"""`Screening`: a contract that a researcher states, and its optimal menu."""

import copy
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.slacks import IC, IR, Slack, require
from vfec_cvx.basics.tolerances import NEGLIGIBLE, OBJECTIVE, RECHECK, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import ANY_SIGN, Array, Mask, is_list, number, whole
from vfec_cvx.contracts.design import Design, Optimum
from vfec_cvx.contracts.menu import Menu
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError, SolveError, unknown
from vfec_cvx.formulas.applied import Applied, Rules, tried
from vfec_cvx.formulas.evaluation import constraint_result, tidy
from vfec_cvx.formulas.notation import Text
from vfec_cvx.formulas.player import Player
from vfec_cvx.formulas.reading import Function
from vfec_cvx.formulas.role import Role
from vfec_cvx.formulas.stated import Stated
from vfec_cvx.formulas.written import written
from vfec_cvx.results.origin import Origin

PRINCIPAL = Role("principal", "principal", data=frozenset({"count", "weight"}))
GOAL = "objective"  # the name under which it is kept, as minus a cost
NOT_UNIQUE = "Other menus are as good, with more of {!r} in every item."


class Screening(Player):
    """A principal offers one item for each type of agent, and cannot see who is of which type.

    Parameters
    ----------
    count
        How many agents there are of each type, or how likely each type is.
    group
        For each type, a label that the principal can see. A type takes its own group's items only.
    outside
        What a type gets by declining: a number, or one for each type.
    may_take
        Entry [m, j] says whether type m can take item j.

    Examples
    --------
    >>> problem = Screening([6, 4])
    >>> problem.add_term("work", lambda x: -(x**2))
    >>> problem.add_term("pay", lambda x: x, weight=[1, 2])
    >>> problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
    >>> problem.solve().items["work"]
    """

    _KIND = "a Screening"
    _HOW_TO_CHANGE = 'For other data, use a copy: problem.replace({"count": ...}).'

    def __init__(
        self, count: Any, group: Any = None, outside: Any = 0, may_take: Any = None
    ) -> None:
        self._types = Types.checked(count, group, outside, may_take)
        super().__init__(PRINCIPAL, (IR, IC), self._tried)

    @property
    def count(self) -> Array:
        """As it was given."""
        return self._types.count

    @property
    def group(self) -> tuple[str, ...] | None:
        """As it was given, in text."""
        return self._types.group

    @property
    def outside(self) -> Array:
        """For each type."""
        return self._types.outside

    @property
    def may_take(self) -> Mask:
        """With the groups taken into account."""
        return self._types.may_take

    @property
    def weight(self) -> dict[str, Array]:
        """Each term's, by its coordinate. A coordinate's second term is called "work 2", say."""
        return self._types.weights

    @property
    def costs(self) -> tuple[str, ...]:
        """The names of the costs that were added besides the objective."""
        return tuple(name for name in self._rules.costs if name != GOAL)

    @property
    def written(self) -> cp.Problem:
        """The convex problem in plain CVXPY, with every incentive constraint."""
        rules = self._checked_rules()
        formulation = self._types.formulation(self._types.pairs)
        return written(formulation, rules.apply(formulation.quantities))

    def add_term(
        self,
        coordinate: str,
        function: Callable[[cp.Expression], Any],
        weight: Any = 1,
        least: float | None = 0,
    ) -> None:
        """Add `weight[m] * function(x)` to the utility that type m gets from an item.

        x is the item's `coordinate`, and the function must be concave. `least` is the lowest x,
        or None for no limit.
        """
        self._types = self._types.with_term(coordinate, function, weight, least)
        signed = {name for name, lowest in self._types.least.items() if lowest < 0}
        self._rules = replace(
            self._rules, role=PRINCIPAL._replace(signed=frozenset({"utility", *signed}))
        )

    def maximize(self, objective: Function) -> None:
        """Set the principal's objective, a concave number, in place of any earlier one.

        As for a rule, `v` has each coordinate and each type's `utility` as CVXPY vectors, and
        `count` and `weight` as in this problem.
        """
        if not callable(objective):
            raise ModelError("Give a function: maximize(lambda v: ...).")
        self._add("cost", GOAL, partial(_negated, objective), taken=())

    def add_cost(self, name: str, rule: Function) -> None:
        """Subtract `rule(v)`, a convex number, from the objective."""
        if name == GOAL:
            raise ModelError(f"{GOAL!r} cannot name a cost. Set the objective with maximize.")
        super().add_cost(name, rule)

    def replace(self, changes: Mapping[str, Any]) -> "Screening":
        """A copy with another "count", "outside" or "weight.NAME", or with only some "types".

        A field such as "count[0]" is that of one type. The rules see new counts and weights only
        as `v.count` and `v.weight`.
        """
        self._require_fields(changes.keys() - {"types"})
        twin = copy.copy(self)
        if "types" in changes:
            kept = changes["types"] if is_list(changes["types"]) else [changes["types"]]
            last = len(self.count) - 1
            twin._types = self._types.some(np.array([whole("types", m, 0, last) for m in kept]))
        data = twin._data | {name: changes[name] for name in self._data if name in changes}
        for name, field, place in ((x, *x[:-1].split("[")) for x in changes if x.endswith("]")):
            data[field] = twin._types.each(field, data[field]).copy()
            m = whole(f"The type of {name}", int(place), 0, len(twin.count) - 1)
            data[field][m] = number(name, changes[name], ANY_SIGN)
        twin._types = twin._types.with_data(*data.values())
        if any(name.startswith("count") for name in changes) and not twin._reads("count"):
            raise ModelError(
                "The objective does not read `v.count`, so another count would not reach it. "
                "Write it as in `lambda v: v.count @ (...)`."
            )
        twin._tried(twin._rules)
        return twin

    def solve(
        self, solver: str | None = None, *, solver_options: Mapping[str, Any] | None = None
    ) -> Menu:
        """The optimal menu, under all IR and IC constraints. The arguments are as for a `Model`."""
        return self._menu(Solver(solver, solver_options))

    @property
    def _data(self) -> dict[str, Any]:
        weights = {f"weight.{name}": x for name, x in self.weight.items()}
        return {"count": self.count, "outside": self.outside, **weights}

    @property
    def _fields(self) -> list[str]:
        return [*self._data, *(f"{x}[{m}]" for x in self._data for m in range(len(self.count)))]

    def _require_fields(self, names: Iterable[str]) -> None:
        for name in set(names).difference(self._fields):
            if str(name).partition("[")[0] in self._data:
                last = len(self.count) - 1
                raise ModelError(f"{name!r} names no type. Their indexes are [0] to [{last}].")
            raise ModelError(unknown("field", name, ["types", *self._data]))

    def _reads(self, name: str) -> bool:
        objective = self._tried(self._rules).costs.get(GOAL)
        return objective is None or name in objective.uses

    def __getstate__(self) -> tuple[Types, Rules]:
        return self._types, self._rules

    def __setstate__(self, state: tuple[Types, Rules]) -> None:
        super().__init__(PRINCIPAL, (IR, IC), self._tried)
        self._types, self._rules = state

    def __repr__(self) -> str:
        heading = f"Screening of {len(self.count):,} types"
        if not (self._types.terms and GOAL in self._rules.costs):
            return f"{heading}, with the terms {reprlib.repr(list(self.weight))} and no objective"
        return f"{heading}\n{self._in_brief()}"

    def _repr_latex_(self) -> str | None:
        return self._in_brief()._repr_latex_() if GOAL in self._rules.costs else None

    def _in_brief(self) -> Any:
        """With one incentive constraint, whose indices stand for all."""
        m, j = (side[:1] for side in self._types.pairs)
        formulation = self._types.formulation((m, j))
        problem = written(formulation, self._rules.apply(formulation.quantities))
        problem.has_data = False
        return problem

    def _tried(self, rules: Rules) -> Applied:
        if not self._types.terms:
            raise ModelError('The types have no utility yet. First call add_term("work", ...).')
        labels = self._types.names, self._types.group
        return tried(rules, lambda: self._types.formulation().quantities, labels)[0]

    def _checked_rules(self) -> Rules:
        for function in self._functions:
            function.require_unchanged()
        applied = self._tried(self._rules)
        if GOAL not in self._rules.costs:
            raise ModelError("The problem has no objective. Set one with maximize(lambda v: ...).")
        applied.require_values()
        self._types.require_domains()
        return self._rules

    @property
    def _functions(self) -> list[Stated]:
        return [*super()._functions, *(term.function for term in self._types.terms)]

    def _menu(self, solver: Solver, with_first_best: bool = True) -> Menu:
        types, rules = self._types, self._checked_rules()
        design = Design(types, rules, solver)
        if (best := design.optimum()) is None:
            raise design.conflict()
        solution, items, free, variables, (slacks, costs, _) = best
        value, notes = best.value, list(map(NOT_UNIQUE.format, free))
        duals, options = design.named_duals(solution, len(types.count)), types.options(items)[0]
        first_best = None
        try:
            first_best = _first_best(design, best) if with_first_best else None
        except SolveError as error:
            notes.append(f"There is no first best. {error}")
        rationality, envy = (types.slacks(items)[name] for name in (IR, IC))
        tempting = _within(envy, NEGLIGIBLE) & types.may_take & ~np.eye(len(options), dtype=bool)
        utility = np.where(_within(rationality, RESOLUTION), types.outside, options.diagonal())
        options = np.where(_within(envy, ROUND_OFF) & types.may_take, utility[:, None], options)
        added = {name: rules.costs[name] for name in self.costs}
        origin = Origin.of_model(None, solver, [replace(rules, costs=added)])
        return Menu(
            value=value,
            items={name: _with_zeros(x, types.least[name]) for name, x in items.items()},
            utility=utility,
            count=types.count,
            ir_binds=_within(rationality, NEGLIGIBLE) & rules.keeps(IR),
            ic_binds=tuple(
                tuple(np.flatnonzero(row & rules.keeps(IC)).tolist()) for row in tempting
            ),
            pooled=_pools(types, items),
            first_best=first_best,
            information_cost=None if first_best is None else max(first_best - value, 0.0),
            information_rent=float(types.count @ (utility - types.outside)),
            options=tuple(options),
            constraints={
                n: constraint_result(x, duals.get(n), "nothing") for n, x in slacks.items()
            },
            variables={name: tidy(x) for name, x in variables.items()},
            costs={name: costs[name] for name in added},
            notes=tuple(notes),
            _origin=origin,
        )


def _negated(objective: Function, v: Any) -> Any:
    value = objective(v)
    if isinstance(value, cp.Maximize | cp.Minimize):
        raise ModelError("give the expression itself, without cp.Maximize or cp.Minimize.")
    if isinstance(value, cp.Expression) and value.size == 1 and not value.is_concave():
        raise ModelError(
            f"it is not concave by CVXPY's rules (DCP): {Text()(value)[:200]}. Subtract a convex "
            "cost, and add a concave gain."
        )
    return -value if isinstance(value, cp.Expression) else value


def _within(slack: Slack, tolerance: float) -> Mask:
    return np.asarray(np.abs(slack.room) <= tolerance * np.asarray(slack.scale))


def _with_zeros(amounts: Array, least: float) -> Array:
    """Polishing leaves the square of round-off where an item has nothing."""
    is_zero = abs(amounts) <= ROUND_OFF**2 * abs(amounts).max()
    return np.where(is_zero, max(least, 0.0), amounts)


def _first_best(hidden: Design, menu: Optimum) -> float:
    """The objective of a principal who sees each type, and so can do no worse than the menu."""
    rules = replace(hidden.rules, removed=hidden.rules.removed | {IC})
    if (best := Design(hidden.types, rules, hidden.solver).optimum(near=menu.items)) is None:
        raise hidden.solver.refusal("it calls a feasible problem infeasible")
    size = menu.standing.cost_size + (menu.solution.error + best.solution.error) / RECHECK
    gain = Slack(best.value - menu.value, size)
    require({"no worse than the menu": gain}, "The first best", "Try another solver.")
    noise = ROUND_OFF * menu.standing.cost_size + menu.solution.error + best.solution.error
    return best.value if gain.room > noise else menu.value


def _pools(types: Types, items: Mapping[str, Array]) -> tuple[tuple[int, ...], ...]:
    """The sets of several types with members that get one item, within a group."""
    kinds = np.array(types.group or [""] * len(types.count))
    same = (kinds[:, None] == kinds) & np.outer(types.count > 0, types.count > 0)
    for x in items.values():
        same &= abs(x[:, None] - x) <= OBJECTIVE * abs(x) + ROUND_OFF * abs(x).max()
    firsts = np.where(types.count > 0, same.argmax(axis=1), -1)
    pools = (tuple(np.flatnonzero(firsts == m).tolist()) for m in np.unique(firsts[firsts >= 0]))
    return tuple(pool for pool in pools if len(pool) > 1)
