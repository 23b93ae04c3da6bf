"""A game player by player and entry by entry, at the present values of its parameters."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import sympy as sp

from vfec_cvx.basics.tolerances import BESIDE, BINDING, NEARBY, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex.internals import Equality
from vfec_cvx.errors import ModelError, NoOptimumError
from vfec_cvx.games.algebra import Algebra
from vfec_cvx.games.compiled import Compiled, Entropy, derivative, slot_of, slots_of
from vfec_cvx.games.ranges import Box, Row, interval
from vfec_cvx.games.statement import Group, Statement, Values


class Player(NamedTuple):
    """Entry `place` of a group. Its `rows` are its constraints besides bounds and shared ones."""

    label: str
    group: Group
    place: int
    own: list[sp.Symbol]
    utility: sp.Expr
    rows: list[Row]

    @property
    def slots(self) -> Index:
        """Of its own choices."""
        return slots_of(self.own)


class Form:
    """The players by stage, and the bounds `low` and `high` of every slot.

    The last stage's first-order `conditions` are a complementarity problem. Each unknown has a
    formula, which is 0 unless the unknown is at a bound that it pushes against:

    ================  ========  ==========================================================
    unknown           bounds    formula
    ================  ========  ==========================================================
    a choice          its own   the slope of its player's Lagrangian
    a multiplier      [0, ∞)    minus the room in its constraint; unbounded for an equality
    a defined symbol  [0, ∞)    the sum of its terms less itself; unbounded unless a kink
    a kink's slope    [0, 1]    the sum of the kink's terms
    ================  ========  ==========================================================
    """

    def __init__(self, statement: Statement) -> None:
        statement.require_complete()
        self.statement, self.algebra = statement, Algebra(statement.variables.values())
        self.places = {
            x: slots_of(np.ravel(self.algebra.array(x))) for x in statement.variables.values()
        }
        self.players = [player for group in statement.groups for player in self._players(group)]
        self.stages = [[x for x in self.players if x.group.stage == s] for s in statement.stages]
        self.following = np.concatenate([player.slots for player in self.stages[-1]])
        self.shared = [row for name, x in statement.shared.items() for row in self._rows(name, x)]
        self._owner = {x: player for player in self.players for x in player.own}
        bounds = [row for x in statement.groups for row in self._rows("bounds", x.bounds)]
        self.low, self.high = np.array([self.algebra.values] * 2)
        self.size = len(self._owner)  # the choices have the first slots
        self.low[: self.size], self.high[: self.size] = -math.inf, math.inf
        self._take_bounds(bounds)
        self.conditions: dict[sp.Symbol, sp.Expr] = {}
        self.multipliers: dict[sp.Symbol, Row] = {}
        self._derive_conditions()
        self.data = np.array(self.algebra.values)
        self._levels = list(self._compiled_levels())
        self._keep_off_poles()

    def rows_of(self, player: Player) -> list[Row]:
        """With the shared ones, if it is of the last stage."""
        is_last = player.group.stage == self.statement.stages[-1]
        return player.rows + self.shared if is_last else player.rows

    def definition(self, symbol: sp.Symbol) -> sp.Expr:
        """The condition of a defined symbol."""
        return sp.Add(*self.algebra.defined[symbol].terms, -symbol)

    def ends(self, symbol: sp.Symbol) -> tuple[float, float]:
        """The bounds that its condition can push against. A sum has a range, but no such bound."""
        if symbol in self.algebra.defined:
            return 0.0 if self.algebra.defined[symbol].is_kink else -math.inf, math.inf
        return self.low[slot_of(symbol)], self.high[slot_of(symbol)]

    def snapped(self, point: Array, slots: Index, units: Array, within: float = BINDING) -> Array:
        """With these slots within their bounds, and without round-off beside one or beside 0."""
        point, low, high = point.copy(), self.low[slots], self.high[slots]
        values = np.clip(point[slots], low, high)
        for end in (np.clip(0.0, low, high), low, high):
            values = np.where(np.abs(values - end) < within * units, end, values)
        point[slots] = values
        return self.completed(point)

    def completed(self, point: Array) -> Array:
        """A copy in which the defined symbols follow from the others. It may be many points."""
        point = point.copy()
        for slots, is_kink, sums in self._levels:
            point[slots] = sums.values(point)
            point[slots[is_kink]] = np.maximum(point[slots[is_kink]], 0.0)
        return point

    def sizes(self, point: Array) -> Array:
        """For a choice, its variable's largest entry; for a defined symbol, its terms' size."""
        sizes = np.abs(point)
        for slots in self.places.values():
            sizes[slots] = sizes[slots].max()
        for slots, _, sums in self._levels:
            sizes[slots] = sums.gross(point)
        return sizes

    def units(self, point: Array) -> Array:
        """The same, but never 0: a variable that is 0 has the width of its range, or else 1."""
        sizes, width = self.sizes(point), self.high - self.low
        usual = np.where((width > 0) & (width < math.inf), width, 1.0)
        sizes[: self.size] = np.where(sizes > 0, sizes, usual)[: self.size]
        sizes[slots_of(self.kink_slopes.values())] = 1.0
        for slots, _, sums in self._levels:
            typical = np.nan_to_num(sums.gross(sizes), posinf=0.0)
            sizes[slots] = np.fmax(sizes[slots], NEARBY * typical)
        return np.where(sizes > 0, sizes, usual)

    def inside(self, point: Array, is_uneven: bool = False) -> Array:
        """With the last stage a hair off its bounds and off 0, where a formula may be 0 / 0."""
        slots = self.following
        point, low, high = point.copy(), self.low[slots], self.high[slots]
        hair = ROUND_OFF * np.minimum(self.units(point)[slots], high - low)
        if is_uneven:  # another way to the same limit
            hair /= 10 * np.arange(1, len(slots) + 1)
        moved = np.where(point[slots] == 0, hair, point[slots])
        point[slots] = np.clip(moved, low + hair, high - hair)
        return self.completed(point)

    def values(self, point: Array) -> Values:
        """By variable."""
        return {x: point[slots].reshape(x.shape) for x, slots in self.places.items()}

    def named(self, point: Array, names: Iterable[str] | None = None) -> dict[str, Any]:
        """By the variables' names, as a user sees them."""
        found = {
            x.name(): y + 0.0 if x.shape else float(y) + 0.0 for x, y in self.values(point).items()
        }
        return found if names is None else {name: found[name] for name in names}

    def point(self, values: Mapping[str, Any], base: Array | None = None) -> Array:
        """With these variables' values. By default the others are in the middle of their bounds."""
        if base is None:
            middle = np.where(np.isfinite(self.high - self.low), self.low / 2 + self.high / 2, 1.0)
            base = self.data.copy()
            base[: self.size] = np.clip(middle, self.low, self.high)[: self.size]
        point = base.copy()
        for name, value in values.items():
            point[self.places[self.statement.variables[name]]] = np.ravel(value)
        return self.completed(point)

    def _players(self, group: Group) -> Iterator[Player]:
        count = group.count or 1
        own = np.hstack([self.algebra.array(x).reshape(count, -1) for x in group.variables])
        rows: list[list[Row]] = [[] for _ in range(count)]
        for name, constraints in group.constraints.items():
            for entries in (list(self._rows(name, [row])) for row in constraints):
                for i, row in enumerate(entries):
                    rows[i * count // len(entries)].append(row)
        for i, utility in enumerate(np.ravel(self.algebra.array(group.utility))):
            label = f"{group.name} {i + 1}" if group.count else group.name
            if utility.has(sp.zoo, sp.nan, sp.I):
                raise ModelError(f"The utility of {label} divides by 0. Check its data.")
            yield Player(label, group, i, list(own[i]), utility, rows[i])

    def _rows(self, name: str, constraints: Sequence[cp.Constraint]) -> Iterator[Row]:
        for row in constraints:
            small, large = map(self.algebra.array, row.args)
            yield from (Row(name, x, isinstance(row, Equality)) for x in np.ravel(large - small))

    def _take_bounds(self, declared: list[Row]) -> None:
        """A linear constraint on one of a player's own choices is a bound. So may a domain be."""
        box = Box(self.algebra, self.low, self.high)
        for row in declared:
            self._as_bound(row, self.algebra.choices, box)
        for player in self.players:
            player.rows[:] = [x for x in player.rows if not self._as_bound(x, player.own, box)]
        box = Box(self.algebra, self.low, self.high)
        self.shared = [row for row in self.shared if not _always_holds(row, box)]

        @cache
        def domains(formula: sp.Expr) -> list[Row]:
            if formula in self.algebra.defined:
                parts, rows = self.algebra.defined[formula].terms, []
            else:
                is_root = formula.is_Pow and not formula.exp.is_Integer
                has_domain = is_root or formula.func in (sp.log, Entropy)
                parts, rows = formula.args, [Row("domain", *formula.args[:1])] if has_domain else []
            rows = [row for row in rows if not _always_holds(row, box)]
            return list(dict.fromkeys(chain(rows, *map(domains, parts))))

        for player in self.players:
            formulas = [player.utility, *(row.room for row in self.rows_of(player))]
            rows = dict.fromkeys(chain(*map(domains, formulas)))
            player.rows[:] = [x for x in player.rows if not _always_holds(x, box)]
            player.rows.extend(x for x in rows if not self._as_bound(x, player.own, box))
        box = Box(self.algebra, self.low, self.high)
        for symbol in self.algebra.defined:
            self.low[slot_of(symbol)], self.high[slot_of(symbol)] = box[symbol]

    def _keep_off_poles(self) -> None:
        """Step inside a bound at which a delay is infinite: round-off could put it past that."""
        utilities = [player.utility for player in self.players]
        terms = (term for total in self.algebra.defined.values() for term in total.terms)
        powers = set().union(*(x.atoms(sp.Pow) for x in chain(utilities, terms)))
        bases = {x.base for x in powers if x.exp.is_negative and x.base.is_Add}
        box = Box(self.algebra, self.low, self.high) if bases else None
        for x, _, pole in filter(None, (self._zero_of(y, self._owner, box) for y in bases)):
            for ends, way in ((self.low, 1), (self.high, -1)):
                if math.isclose(ends[i := slot_of(x)], pole, rel_tol=ROUND_OFF):
                    points = np.repeat(self.point({})[:, None], 2, axis=1)
                    points[i] = pole + way * abs(pole) * np.array([RESOLUTION, BESIDE])
                    near, further = Compiled(utilities).values(self.completed(points)).sum(axis=0)
                    if near < further and self.low[i] < points[i, 0] < self.high[i]:
                        ends[i] = points[i, 0]

    def _zero_of(self, formula: sp.Expr, own: Any, box: Any) -> tuple[Any, float, float] | None:
        """If it is linear in one of the `own` choices alone: that, the slope, and where it is 0."""
        moving = [x for x in formula.free_symbols if self.algebra.moves(x, self.algebra.choices)]
        if len(moving) != 1 or (x := moving[0]) not in own:
            return None
        slope = derivative(formula, x)
        if x in slope.free_symbols or not (rate := interval(slope, box)[0]):
            return None
        return x, rate, -interval(formula.xreplace({x: sp.S.Zero}), box)[0] / rate + 0.0

    def _as_bound(self, row: Row, own: Any, box: Box) -> bool:
        if not (zero := self._zero_of(row.room, own, box)):
            return False
        x, rate, end = zero
        i = slot_of(x)
        if rate > 0 or row.is_equality:
            self.low[i] = max(self.low[i], end)
        if rate < 0 or row.is_equality:
            self.high[i] = min(self.high[i], end)
        if not self.low[i] - self.high[i] <= ROUND_OFF * min(abs(self.low[i]), abs(self.high[i])):
            raise NoOptimumError(
                f"{self._owner[x].label} has no feasible choice: with its {row.name!r}, "
                f"{self.algebra.names[i]} must be at least {self.low[i]:g} and at most "
                f"{self.high[i]:g}. Loosen one of them."
            )
        self.high[i] = max(self.low[i], self.high[i])
        return True

    def _derive_conditions(self) -> None:
        # It is 1 but in `bound`, where the conditions must hold without Slater's too (Fritz John).
        self.weight = self.algebra.new("1", 1.0)
        self.curved: list[sp.Symbol] = []  # the multipliers of constraints that are not linear
        self.kink_slopes: dict[tuple[sp.Symbol, str], sp.Symbol] = {}
        bounds: dict[sp.Symbol, Any] = {self.weight: (1.0, 1.0)}
        shared = [self._multiplier(row, row.name) for row in self.shared]
        for player in self.stages[-1]:
            own = [self._multiplier(row, f"{row.name} of {player.label}") for row in player.rows]
            multipliers = [
                x for x in own + shared if self.algebra.moves(self.multipliers[x].room, player.own)
            ]
            for x in player.own:
                gains = [self.weight * y for y in sp.Add.make_args(self._slope(player.utility, x))]
                for multiplier in multipliers:
                    slope = self._slope(self.multipliers[multiplier].room, x)
                    gains += [multiplier * term for term in sp.Add.make_args(slope)]
                    if self.algebra.moves(slope, player.own) and multiplier not in self.curved:
                        self.curved.append(multiplier)
                self.conditions[x] = sp.Add(*gains)
        for multiplier, row in self.multipliers.items():
            self.conditions[multiplier] = -row.room
            bounds[multiplier] = (-math.inf if row.is_equality else 0.0, math.inf)
        for (kink, _), slope in self.kink_slopes.items():
            self.conditions[slope] = sp.Add(*self.algebra.defined[kink].terms)
            bounds[slope] = (0.0, 1.0)
        following = frozenset(x for player in self.stages[-1] for x in player.own)
        for symbol in self.algebra.reached(self.conditions.values(), following):
            self.conditions[symbol] = self.definition(symbol)
        low, high = np.transpose([bounds[x] for x in sorted(bounds, key=slot_of)])
        self.low, self.high = np.append(self.low, low), np.append(self.high, high)

    def _multiplier(self, row: Row, name: str) -> sp.Symbol:
        self.multipliers[symbol := self.algebra.new(name)] = row
        return symbol

    def _slope(self, formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """The total derivative by a choice, through the defined symbols."""
        terms = [derivative(formula, x)]
        for symbol in sorted(formula.free_symbols & self.algebra.defined.keys(), key=slot_of):
            if not (places := self.algebra.places(symbol, [x])):
                continue
            definition = self.algebra.defined[symbol]
            inner = sp.Add(*(self._slope(definition.terms[i], x) for i in places))
            if definition.is_kink:
                if (key := (symbol, self._owner[x].label)) not in self.kink_slopes:
                    self.kink_slopes[key] = self.algebra.new("", 0.5)
                inner *= self.kink_slopes[key]
            outer = sp.Add.make_args(derivative(formula, symbol))
            terms += [a * b for a in outer for b in sp.Add.make_args(inner)]
        return sp.Add(*terms)

    def _compiled_levels(self) -> Iterator[tuple[Index, Any, Compiled]]:
        """The defined symbols, in sets that each need only the earlier ones."""
        defined, depth = self.algebra.defined, dict[sp.Symbol, int]()
        for symbol, definition in defined.items():
            depth[symbol] = 1 + max((depth[x] for x in definition.inner), default=0)
        for level in sorted(set(depth.values())):
            symbols = [x for x in defined if depth[x] == level]
            sums = Compiled([sp.Add(*defined[x].terms) for x in symbols])
            yield slots_of(symbols), np.array([defined[x].is_kink for x in symbols]), sums


def _always_holds(row: Row, box: Box) -> bool:
    low, high = box.range(row.room)
    return low >= 0 and (high <= 0 or not row.is_equality)
