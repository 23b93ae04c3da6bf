"""A law of the users' utility, and that law on the data of some users."""

import operator
import reprlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index, by_label, is_list, labels_of
from vfec_cvx.convex import internals
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.data import refuse_misread
from vfec_cvx.formulas.entrywise import entrywise
from vfec_cvx.formulas.notation import named, power
from vfec_cvx.formulas.reading import Function, View, called
from vfec_cvx.formulas.stated import Stated, stated
from vfec_cvx.reference.rules.roles import USER
from vfec_cvx.scenario import Users
from vfec_cvx.scenario.sections import USER_FIELDS

Data: TypeAlias = float | Array | Callable[[Any], Any] | None
DERIVED = ("urgency", "weight", "baseline", "upload_time", "threshold", "reserve_price")
CURVATURES = {"benefit": "concave", "demand": "convex", "spending": "concave"}
IN_ANOTHER_VARIABLE = (
    " If it is convex in the price, write the law in a power of that: for a demand of "
    "`a * price**-2`, give `exponent=-2`, the demand `a * v.y` and the spending `a * cp.sqrt(v.y)`."
)


@dataclass(frozen=True)
class Utility:
    """What compute is worth to a user. Set it as `model.users.utility`.

    Each function takes `v`, and gives one entry for each of the users `v.users`. Their data, such
    as `v.urgency` and `v.cycles`, are NumPy arrays. `v.freq` and `v.price` are CVXPY vectors.

    A law that does not read `v.alpha` or `v.weight` refuses a scenario whose `users.alpha` is not
    1. `users.delta` matters only if the law reads it, or if its `least` is the threshold.

    Parameters
    ----------
    benefit
        What a purchase of `v.freq` GHz is worth. It must be concave, with no kink between `least`
        and `most`. It may hold up to 50 different curves, such as powers with 50 exponents.
    demand, spending
        The purchase at which the benefit's slope is `v.price`, and that times the price. They
        must be convex and concave. Both may be left out where `least` equals `most`.
    least, most
        The range of a purchase: numbers, or functions of `v`. By default a user buys at least
        its threshold, and there is no most. With an infinite `least` it never offloads. The
        scenario's `min_purchase` and enforced deadlines raise `least`, and a user who then needs
        more than its `most` stays local.
    local
        The utility of not offloading. With it, a user offloads while its best purchase gives at
        least that. Without it, a user offloads while its demand is at least `least`.
    exponent
        For a law whose spending is not concave in the price. Write it in `v.y`, which stands for
        the price to this power. Such a law takes no `most` or `local`. For the benefit 20 √f, give
        `exponent=-2`, the demand `100 * v.y` and the spending `100 * cp.sqrt(v.y)`.
    name
        What results call the law.
    """

    benefit: Function
    demand: Function | None = None
    spending: Function | None = None
    least: Data = None
    most: Data = None
    local: Data = None
    _: KW_ONLY
    exponent: Data = 1.0
    name: str = "own"

    def __post_init__(self) -> None:
        for name in CURVATURES:
            function = getattr(self, name)
            if not (callable(function) or (function is None and name != "benefit")):
                raise ModelError(
                    f"The utility's {name} must be a function, as in lambda v: ..., not "
                    f"{reprlib.repr(function)}."
                )
        for name in (*CURVATURES, "least", "most", "local", "exponent"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, stated(given))

    @property
    def _functions(self) -> list[Stated]:
        return [x for x in vars(self).values() if isinstance(x, Stated)]


def for_users(name: str, given: Any, v: Any) -> Any:
    """The entries of the users in `v`, from a number, a Series, or an array for all users."""
    if isinstance(given, cp.Expression):
        if given.value is None:
            raise ModelError(f"{name} is a cp.Parameter without a value. Set it.")
        given = np.array(given.value)[()]
    if labels_of(given):
        given = by_label(name, given, v.id)
    refuse_misread([], given)
    is_for_all = is_list(given) and len(given) == v.n != len(v.users)
    return np.asarray(given)[v.users] if is_for_all else given


class Buyers:
    """A law on the data of the users `who`, as CVXPY expressions with one entry for each.

    Without any users, demand and spending have one entry, which is zero.
    """

    def __init__(self, law: Utility, users: Users, who: Index, clears: bool = True) -> None:
        """`clears` says that the demand is affine in y, so that C9 can be an equality."""
        self.law = law
        self.users = users
        self.who = who
        self.clears = clears
        arrays = {name: partial(self._array, name) for name in (*USER_FIELDS, *DERIVED)}
        self._data = arrays | {"alpha": users.alpha, "n": users.n, "users": who, "id": self._ids}
        self._read: set[str] = set()  # the names of the data that its formulas have asked for
        self.size = len(who) or 1

    @cached_property
    def exponent(self) -> float:
        """The law's variable y is the price to this power."""
        one = Buyers(self.law, self.users, np.arange(1))
        if not (exponent := one._numbers("exponent", 1.0).item()) or abs(exponent) == np.inf:
            raise ModelError("The utility's exponent must be a finite number other than 0.")
        return exponent

    @cached_property
    def least(self) -> Array:
        """The least purchase of a user who offloads."""
        least = self._numbers("least", self._array("threshold"))
        required = self._array("_required")
        raised = np.where(
            required > self.most * (1 + ROUND_OFF), np.inf, np.fmin(required, self.most)
        )
        return np.where((least >= 0) & (required > least), raised, least)

    @cached_property
    def most(self) -> Array:
        """The most."""
        return self._numbers("most", np.inf)

    @cached_property
    def local(self) -> Array | None:
        """The utility of not offloading, if the law has one."""
        return None if self.law.local is None else self._numbers("local", 0.0)

    def variable(self, shape: tuple[int, ...] = ()) -> cp.Variable:
        """A new y."""
        return cp.Variable(
            shape, name={1.0: "price", -1.0: "inverse_price"}.get(self.exponent, "y")
        )

    def price(self, y: cp.Expression) -> cp.Expression:
        """The price in terms of it."""
        return y if self.exponent == 1 else named("price", power(y, 1 / self.exponent))

    def benefit(self, freq: cp.Expression) -> cp.Expression:
        """What the purchases are worth."""
        return self._formula("benefit", freq=freq)

    def demand(self, y: cp.Expression, price: cp.Expression) -> cp.Expression:
        """What each user buys, at one price for all or one for each."""
        return self._formula("demand", y=y, price=price)

    def spending(self, y: cp.Expression, price: cp.Expression) -> cp.Expression:
        """What each pays."""
        return self._formula("spending", y=y, price=price)

    def require_alpha_used(self) -> None:
        """Once the benefit has been called: it must not pass over the scenario's curvature."""
        if self.users.alpha != 1 and self._read.isdisjoint({"alpha", "weight"}):
            raise ModelError(
                f"users.alpha is {self.users.alpha:g}, but the {self.law.name} utility would "
                "ignore it. Leave it out of the scenario, or use vf.utilities.paper()."
            )

    def _formula(self, name: str, **choices: cp.Expression) -> cp.Expression:
        if not self.who.size:
            return 0 * _spread(next(iter(choices.values())), (1,))
        if (function := getattr(self.law, name)) is None:
            raise ModelError(
                f"The utility has no {name}, which user {self.who[0] + 1} needs, since its least "
                "and most purchases differ. Give demand and spending."
            )
        vectors = {key: _spread(x, self.who.shape) for key, x in choices.items()}
        label = f"The utility's {name}"
        view = View(USER, self._data | vectors)
        with caught_warnings():  # of `*` between vectors, which gets an error that says more
            result = called(label, function, view)
        self._read |= view._used.keys()
        tip = IN_ANOTHER_VARIABLE if name == "spending" else ""
        return _lifted(entrywise(label, result, self.size, CURVATURES[name], choices.values(), tip))

    def _numbers(self, name: str, default: Any) -> Array:
        label = f"The utility's {name}"
        function = getattr(self.law, name)
        view = View(USER, self._data)
        given = function and called(label, function, view, partial(for_users, "it", v=view))
        try:
            values = np.broadcast_to(
                np.asarray(default if given is None else given, float), self.size
            )
        except (TypeError, ValueError):
            raise ModelError(
                f"{label} must be a number, or one for each of the {self.size} users in v.users, "
                f"not {reprlib.repr(given)}."
            ) from None
        for i in self.who[np.isnan(values)][:1]:
            raise ModelError(f"{label} is NaN for user {i + 1}. Check its formula and its data.")
        return values

    def _ids(self) -> list[str] | None:
        return None if self.users.id is None else [self.users.id[i] for i in self.who]

    def _array(self, name: str) -> Array:
        return getattr(self.users, name)[self.who]


def _spread(choice: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return choice if choice.shape else internals.Promotion(choice, shape)


def _lifted(part: Any) -> Any:
    """With each function of one price for all computed once, and not once for each user."""
    if part.label or not part.args:
        return part
    first, *others = args = [_lifted(arg) for arg in part.args]
    if isinstance(first, internals.Promotion) and not others:
        if isinstance(part, internals.Elementwise):
            return _spread(part.copy(first.args), part.shape)
        if isinstance(part, internals.Slice | internals.Selection):
            return _spread(first.args[0], part.shape) if part.shape else first.args[0]
    return part if all(map(operator.is_, args, part.args)) else part.copy(args)
