"""The server's rules when each user has its own price: on totals, or bounds on each user."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex import internals
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.monotone import RISES, directions
from vfec_cvx.formulas.notation import named, power
from vfec_cvx.formulas.reading import Reading

SINGLES = {"price", "inverse_price", "user_freq", "users"}
MOST_SETS = 12  # of each kind, of the sets of users on which a rule is tried


class Bounds(NamedTuple):
    """For each user, the lowest and the highest price and purchase that it may have if served."""

    price: Array
    user_freq: Array


def singles(who: Index) -> dict[str, Any]:
    """What a rule sees of these users."""
    price, freq = (cp.Variable(len(who), name=name) for name in Bounds._fields)
    inverse = named("inverse_price", power(price, -1))
    return {"price": price, "inverse_price": inverse, "user_freq": freq, "users": who}


def parted(rules: Rules, totals: Mapping[str, Any], who: Index, size: int) -> tuple[Rules, Bounds]:
    """The rules on the `totals`, and what the others ask of `size` users, of whom `who` may buy."""
    added = rules.apply({**totals, **singles(who)})
    on_totals = {x.label: x for x in added.readings if not SINGLES & x.uses.keys()}
    for reading in on_totals.values():
        if any(RISES in directions(part, totals["revenue"]) for part in reading.convex):
            raise _refusal(reading, "holds the revenue down")
    for cost in added.costs.values():
        if cost.label not in on_totals:
            raise _refusal(cost, "is a cost of single users")
    bounds = {
        n: _bounds(x, len(who)) for n, x in added.constraints.items() if x.label not in on_totals
    }

    others = rules.only(rules.added.keys() - on_totals.keys())
    for some in _some_sets(len(who), MOST_SETS if "users" in added.uses else 2) if bounds else ():
        for name, reading in others.apply({**totals, **singles(who[some])}).constraints.items():
            if not np.allclose(_bounds(reading, len(some)), bounds[name][..., some], RESOLUTION, 0):
                raise _refusal(reading, "depends on who else is served")
    found = np.full((2, 2, size), [[0.0], [np.inf]])
    for each in bounds.values():
        found[:, 0, who] = np.maximum(found[:, 0, who], each[:, 0])
        found[:, 1, who] = np.minimum(found[:, 1, who], each[:, 1])
    return rules.only(on_totals), Bounds(*found)


def _some_sets(size: int, most: int) -> Iterator[Index]:
    """Sets of all sizes, which between them mostly have each user and lack each.

    That is no proof. The recheck holds the rule against the users who are served in the end.
    """
    rng = np.random.default_rng(0)
    for count in np.geomspace(1, max(size - 1, 1), min(size, most)).round().astype(int):
        yield np.sort(rng.permutation(size)[:count])
    for part in np.array_split(np.arange(size), min(size, most // 2)) if most > 2 else ():
        yield from (x for x in (part, np.setdiff1d(np.arange(size), part)) if x.size)


@np.errstate(all="ignore")
def _bounds(reading: Reading, size: int) -> Array:
    """What one rule asks of each user, laid out as in `Bounds`."""
    found = {name: np.full((2, size), [[0.0], [np.inf]]) for name in Bounds._fields}
    if reading.uses.keys() - SINGLES:
        raise _refusal(reading, "ties single users to a total, or has both in one rule")
    for row in reading.convex:
        is_comparison = isinstance(row, internals.Inequality | internals.Equality)
        if not (is_comparison and row.expr.is_affine() and len(row.variables()) < 2):
            raise _refusal(reading, "is no plain bound")
        if not row.variables():
            if "users" in reading.uses or not row.value():
                raise _refusal(reading, "depends on who is served")
            continue
        (x,) = row.variables()
        if x.name() not in found:
            raise _refusal(reading, "has a variable of its own")
        slopes: Any = internals.gradient(row.expr, x, np.ones(size))
        slopes.eliminate_zeros()
        if len(set(slopes.col.tolist())) < max(slopes.nnz, row.size):
            raise _refusal(reading, "ties users to one another")
        offsets = np.ravel(internals.evaluated(row.expr, {x: np.zeros(size)}), "F")
        limits = -offsets[slopes.col] / slopes.data
        low, high = found[x.name()]
        both = isinstance(row, internals.Equality)
        np.maximum.at(low, slopes.row, np.where(both | (slopes.data < 0), limits, 0.0))
        np.minimum.at(high, slopes.row, np.where(both | (slopes.data > 0), limits, np.inf))
    return np.array(list(found.values()))


def _refusal(reading: Reading, fault: str) -> ModelError:
    return ModelError(
        f"{reading.label} {fault}, which per-user pricing and the planner cannot honour. They "
        "take rules on the totals, such as `demand` or `served`, and bounds by numbers on each "
        "`price` or `user_freq`, as in `v.price <= 20`."
    )
