"""A point against the formulas as the user wrote them, and not as we have read them."""

import numpy as np

from vfec_cvx.basics.slacks import Slack, agreement, require
from vfec_cvx.basics.tolerances import RECHECK
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.errors import NoOptimumError
from vfec_cvx.formulas.evaluation import gross, room
from vfec_cvx.formulas.ruled import join
from vfec_cvx.games.compiled import Compiled
from vfec_cvx.games.form import Form
from vfec_cvx.games.ranges import Box, interval
from vfec_cvx.games.ranges import gross as size_of
from vfec_cvx.games.statement import Group, Values


def utilities(group: Group, values: Values) -> Array:
    """One for each of its players."""
    return np.ravel(evaluated(group.utility, values)).astype(float)


def slacks(form: Form, point: Array, first: int) -> dict[str, Slack]:
    """The room in the constraints from this stage on, counting from 0."""
    values, sizes = form.values(point), form.values(form.sizes(point))
    named = {f"the shared constraint {name!r}": x for name, x in form.statement.shared.items()}
    for group in (x for x in form.statement.groups if x.stage in form.statement.stages[first:]):
        named[f"the bounds of {group.name}"] = group.bounds
        named |= {f"{name!r} of {group.name}": x for name, x in group.constraints.items()}
    return {
        name: Slack(
            join([room(row, values) for row in rows]),
            join([np.broadcast_to(gross(row, sizes), row.shape) for row in rows]),
        )
        for name, rows in named.items()
    }


def defined(form: Form, point: Array) -> Array:
    """The point; or one a hair from it, if a utility there is 0 / 0."""
    for candidate in (point, form.inside(point)):
        if (is_finite := np.isfinite(_all_utilities(form, candidate))).all():
            return candidate
    raise NoOptimumError(
        f"The utility of {form.players[is_finite.argmin()].label} has no finite value where it was "
        "tried. Look for a division by 0, or a logarithm or a root of something negative."
    )


def require_true(form: Form, point: Array, first: int | None) -> None:
    """Our utilities must be the written ones. The constraints must hold from the stage `first`."""
    box, written = Box(form.algebra, point, point), _all_utilities(form, point)
    ours = np.array([interval(player.utility, box)[0] for player in form.players])
    sizes = np.array([size_of(player.utility, box) for player in form.players])
    usual = Compiled([player.utility for player in form.players]).gross(form.sizes(point))
    same = agreement(written, ours, sizes + RECHECK * np.nan_to_num(usual, posinf=0.0))
    found = {} if first is None else slacks(form, point, first)
    require(found | {"stated utilities": same}, "The equilibrium")


def _all_utilities(form: Form, point: Array) -> Array:
    values = form.values(point)
    return np.concatenate([utilities(group, values) for group in form.statement.groups])
