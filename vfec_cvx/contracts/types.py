"""The agents of a screening problem: their types, and the terms of their utility."""

import keyword
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.frozen import FrozenDict
from vfec_cvx.basics.slacks import IC, IR, Slack
from vfec_cvx.basics.tolerances import BESIDE, NEARBY, RESOLUTION
from vfec_cvx.basics.values import (
    ANY_SIGN,
    Array,
    Index,
    Mask,
    by_label,
    is_list,
    labels,
    labels_of,
    number,
    numbers,
    read_only,
)
from vfec_cvx.contracts import incentives
from vfec_cvx.contracts.incentives import NO_PAIRS, Pairs, screening
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.entrywise import entrywise, require_no_needless_domain
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import named
from vfec_cvx.formulas.reading import called
from vfec_cvx.formulas.stated import Stated, stated

MAX_TYPES = 2000
RESERVED = ("count", "utility", "weight")  # what a rule sees besides the coordinates


class Term(NamedTuple):
    """Type m gets `weight[m] * function(x)` from an item whose `coordinate` is x."""

    coordinate: str
    function: Stated
    weight: Array
    least: float
    name: str  # the coordinate's, with a number from its second term on

    def of(self, x: cp.Expression) -> cp.Expression:
        """The function, checked."""
        label = f"The term of {self.name!r}"
        with caught_warnings():
            return entrywise(label, called(label, self.function, x), x.size, "concave", [x])


@dataclass(frozen=True, eq=False)
class Types:
    """Arrays have an entry for each type. `may_take[m, j]` is never true across groups."""

    count: Array
    group: tuple[str, ...] | None
    outside: Array
    may_take: Mask
    terms: tuple[Term, ...] = ()
    names: tuple[str, ...] = ()  # the labels of the first Series that had any

    @classmethod
    def checked(cls, count: Any, group: Any, outside: Any, may_take: Any) -> "Types":
        """From a user's arguments."""
        if not (is_list(count) and len(count)):
            raise ModelError(
                f"count must be a list with a number for each type, not {reprlib.repr(count)}."
            )
        if (size := len(count)) > MAX_TYPES:
            raise ModelError(f"count has {size:,} types, past the limit of {MAX_TYPES:,}.")
        names = tuple(labels_of(count)) or _names_in(group, outside, may_take)
        counts = numbers("count", count, size, 0.0, names)
        if not counts.any():
            raise ModelError("count is 0 for every type. Give at least one a positive count.")
        group = None if group is None else labels("group", by_label("group", group, names))
        if group is not None and len(group) != size:
            raise ModelError(f"group has {len(group):,} labels, but count has {size:,} types.")
        kinds = np.array(group or [""] * size)
        allowed = (kinds[:, None] == kinds) & _may_take(may_take, size, names)
        return cls(
            counts,
            group,
            numbers("outside", outside, size, ANY_SIGN, names),
            read_only(allowed),
            names=names,
        )

    def with_term(
        self, coordinate: str, function: Any, weight: Any, least: float | None
    ) -> "Types":
        """With one more term, once it has been checked."""
        if not (isinstance(coordinate, str) and callable(function)):
            raise ModelError('Give a name and a function: add_term("work", lambda x: -(x**2)).')
        is_name = coordinate.isidentifier() and not keyword.iskeyword(coordinate)
        if not is_name or coordinate in RESERVED or coordinate.startswith("_"):
            raise ModelError(
                f"{coordinate!r} cannot name a coordinate, which a rule reads as `v.NAME`. Take a "
                f"Python name other than {', '.join(RESERVED)}."
            )
        place = 1 + sum(term.coordinate == coordinate for term in self.terms)
        name = coordinate if place == 1 else f"{coordinate} {place}"
        is_free = least is None or (not is_list(least) and least == -np.inf)
        least = -np.inf if is_free else number(f"The least of {name!r}", least, ANY_SIGN)
        named_types = replace(self, names=self.names or _names_in(weight))
        term = Term(coordinate, stated(function), named_types._weight(name, weight), least, name)
        x = cp.Variable(len(self.count), name=coordinate)
        if not (value := term.of(x)).variables():
            raise ModelError(
                f"The term of {name!r} does not use its argument. Put a constant in `outside`."
            )
        _require_apart(name, value, x, max(least, 0.0))
        _require_alike(name, value, x, max(least, 0.0), self.pairs)
        term.function.require_unchanged()
        return replace(named_types, terms=(*self.terms, term))

    def with_data(self, count: Any, outside: Any, *weights: Any) -> "Types":
        """With other numbers, once they have been checked. There are weights for each term."""
        count, outside = self.each("count", count, 0.0), self.each("outside", outside)
        new = self.checked(count, self.group, outside, self.may_take)
        pairs = zip(self.terms, weights, strict=True)
        terms = tuple(term._replace(weight=self._weight(term.name, x)) for term, x in pairs)
        return replace(new, terms=terms, names=self.names)

    def each(self, name: str, value: Any, least: float = ANY_SIGN) -> Array:
        """A number for each type. A Series is matched to their names."""
        are_numbered = set(self.names) == set(map(str, range(len(self.count))))
        if are_numbered and hasattr(value, "rename_axis"):  # then pandas' own count names them too
            value = value.rename_axis("type")
        return numbers(name, value, len(self.count), least, self.names)

    @property
    def weights(self) -> dict[str, Array]:
        """By the terms' names."""
        return FrozenDict({term.name: term.weight for term in self.terms})

    @property
    def data(self) -> dict[str, Any]:
        """What a rule sees besides the menu."""
        return {"count": self.count, "weight": self.weights}

    def some(self, kept: Index) -> "Types":
        """With these types alone."""
        terms = tuple(term._replace(weight=read_only(term.weight[kept])) for term in self.terms)
        group = self.group and tuple(self.group[m] for m in kept)
        names = self.names and tuple(self.names[m] for m in kept)
        may_take = self.may_take[np.ix_(kept, kept)]
        return Types(self.count[kept], group, self.outside[kept], may_take, terms, names)

    @cached_property
    def least(self) -> dict[str, float]:
        """Each coordinate's lower bound: the highest that its terms ask for, or else 0."""
        return {
            name: max(
                (x.least for x in self.terms if x.coordinate == name and x.least), default=0.0
            )
            for name in (term.coordinate for term in self.terms)
        }

    @cached_property
    def pairs(self) -> Pairs:
        """Each type against every other item that it can take."""
        m, j = np.nonzero(self.may_take & ~np.eye(len(self.count), dtype=bool))
        return m, j

    def require_domains(self) -> None:
        """Refuse a term whose power CVXPY would not take on all of its coordinate's range."""
        for term in self.terms:
            x, label = (
                cp.Variable(len(self.count), name=term.coordinate),
                f"The term of {term.name!r}",
            )
            require_no_needless_domain(label, term.of(x), x, self.least[term.coordinate])

    def formulation(self, envy: Pairs = NO_PAIRS) -> Formulation:
        """The types' constraints on a menu, and what a rule sees."""
        items = {name: cp.Variable(len(self.count), name=name) for name in self.least}
        terms = [
            incentives.Term.of(
                f"term of {x.name!r}",
                1,
                named(f"weight.{x.name}", x.weight),
                items[x.coordinate],
                x.of(items[x.coordinate]),
            )
            for x in self.terms
        ]
        menu = screening(terms, envy, "utility", named("outside", self.outside))
        floors = {
            f"least {name}": items[name] >= x for name, x in self.least.items() if x > -np.inf
        }
        return menu._replace(
            quantities=items | menu.quantities | self.data, choices=items | menu.choices
        ).within(floors)

    @np.errstate(all="ignore")
    def levels(self, items: Mapping[str, Array]) -> Array:
        """Each term's function of each item."""
        x = cp.Variable(len(self.count))
        return np.array([evaluated(term.of(x), {x: items[term.coordinate]}) for term in self.terms])

    def utilities(self, items: Mapping[str, Array]) -> Array:
        """What each type gets from its own item."""
        return np.sum([term.weight for term in self.terms] * self.levels(items), axis=0)

    @np.errstate(all="ignore")
    def options(self, items: Mapping[str, Array]) -> tuple[Array, Array]:
        """Entry [m, j] is what item j gives type m, or NaN if it cannot take it; and its size."""
        weights, levels = np.column_stack([term.weight for term in self.terms]), self.levels(items)
        worth = np.nan_to_num(weights @ levels, nan=-np.inf, neginf=-np.inf)
        # A term that is 0 here, as at a kink, has the size of its change over a small step.
        beside = self.levels({name: x * (1 + NEARBY) for name, x in items.items()})
        sizes = np.nan_to_num(np.fmax(abs(levels), abs(beside - levels)), posinf=0)
        return np.where(self.may_take, worth, np.nan), weights @ sizes

    def slacks(self, items: Mapping[str, Array]) -> dict[str, Slack]:
        """IR, IC and the coordinates' bounds, from the terms as they were given."""
        options, sizes = self.options(items)
        own, size = options.diagonal(), sizes.diagonal() + BESIDE * sizes.max(axis=1)
        with np.errstate(invalid="ignore"):
            loss = np.where(self.may_take, own[:, None] - options, 0.0)
        floors = {
            f"least {name}": Slack(items[name] - least, float(abs(items[name]).max()))
            for name, least in self.least.items()
            if least > -np.inf
        }
        return floors | {
            IR: Slack(own - self.outside, size + abs(self.outside)),
            IC: Slack(loss, size[:, None] + sizes),
        }

    def _weight(self, name: str, weight: Any) -> Array:
        label = f"The weight of {name!r}"
        values = self.each(label, weight)
        for m in np.flatnonzero(values < 0)[:1]:
            raise ModelError(
                f"{label} is negative for type {m + 1}. Put the sign into the term, as in "
                "`lambda x: -(x**2)`, and give weights of at least 0."
            )
        return values


def _names_in(*values: Any) -> tuple[str, ...]:
    """The first labels that are names, and not the numbers of a table's rows."""
    found = (labels_of(x) for x in values if labels_of(x) and x.index.dtype.kind not in "iuf")
    return tuple(next(found, ()))


def _may_take(given: Any, size: int, names: tuple[str, ...]) -> Any:
    if given is None:
        return True
    if hasattr(given, "columns"):
        given = by_label("may_take", by_label("may_take", given, names).T, names).T
    try:
        table = np.array(given, float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.shape != (size, size) or not np.isin(table, (0, 1)).all():
        raise ModelError(
            f"may_take must be a table of {size} by {size} entries, each true or false: [m, j] "
            "says whether type m can take item j."
        )
    for m in np.flatnonzero(table.diagonal() == 0)[:1]:
        raise ModelError(
            f"may_take[{m}, {m}] is false, but a type must be able to take its own item."
        )
    return table.astype(bool)


@np.errstate(all="ignore")
def _require_apart(name: str, value: cp.Expression, x: cp.Variable, least: float) -> None:
    at = least + np.linspace(0.4, 0.6, x.size)
    for changed in (np.arange(x.size) % 2 == 0, np.arange(x.size) % 2 == 1):
        before, after = (evaluated(value, {x: at + step * changed})[~changed] for step in (0, 0.3))
        if not np.allclose(before, after, RESOLUTION, 0, equal_nan=True):
            raise ModelError(
                f"The term of {name!r} mixes the items. Each entry may depend on its own alone."
            )


@np.errstate(all="ignore")
def _require_alike(
    name: str, value: cp.Expression, x: cp.Variable, least: float, pairs: Pairs
) -> None:
    """An array inside the function would follow the item, and not the type that takes it."""
    m, j = pairs
    for at in least + np.geomspace(1e-9, 1e9, 13) / 2:
        levels = evaluated(value, {x: np.full(x.size, at)})
        if np.ptp(levels) and not np.allclose(levels[m], levels[j], RESOLUTION, 0, True):
            raise ModelError(
                f"The term of {name!r} has its own numbers for each type, but its function must "
                "be one for all. Give what differs as `weight=`, and multiply out a formula into "
                "several terms: -(x - k)**2 is -(x**2) and 2 * x with the weight k, and k**2 goes "
                "into `outside`."
            )
