"""A model's laws: the users' utility, the server's pricing, and the vehicles' cost and reward."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from vfec_cvx.basics.frozen import Sealed
from vfec_cvx.errors import ModelError, unknown
from vfec_cvx.formulas.player import Player
from vfec_cvx.formulas.stated import Stated, stated
from vfec_cvx.reference.rules.roles import SERVER
from vfec_cvx.reference.users import utilities as utilities  # a public name
from vfec_cvx.reference.users.law import Utility
from vfec_cvx.reference.vehicles import Curve
from vfec_cvx.results.origin import Rule

PRICINGS = ("uniform", "per-user")


@dataclass(frozen=True)
class Laws:
    """The defaults are the paper's, and so is `utilities.paper()`."""

    utility: Utility
    pricing: str = "uniform"
    cost: Curve = None
    reward: Curve = None

    def __post_init__(self) -> None:
        if not isinstance(self.utility, Utility):
            call = " Call it, as in vf.utilities.delay()." if callable(self.utility) else ""
            raise ModelError(f"users.utility must be a vf.Utility, or one of vf.utilities.{call}")
        if not (isinstance(self.pricing, str) and self.pricing in PRICINGS):
            raise ModelError(unknown("pricing", self.pricing, PRICINGS))
        for name in ("cost", "reward"):
            if callable(curve := getattr(self, name)):
                object.__setattr__(self, name, stated(curve))

    @property
    def functions(self) -> list[Stated]:
        """Those of the researcher's own."""
        of_users = self.utility._functions if self.has_own_utility else []
        return [*of_users, *(x for x in (self.cost, self.reward) if isinstance(x, Stated))]

    @property
    def has_own_utility(self) -> bool:
        """Whether the users' law is another than the scenario's."""
        return self.utility != utilities.paper()

    @property
    def is_per_user(self) -> bool:
        """Whether each user has a price of its own."""
        return self.pricing == "per-user"

    @property
    def changes(self) -> list[Rule]:
        """Each law that is not the default."""
        changed = {
            ("users", "utility", self.utility.name): self.has_own_utility,
            ("server", "pricing", self.pricing): self.is_per_user,
            ("vehicles", "cost", "own"): self.cost is not None,
            ("vehicles", "reward", "own"): self.reward is not None,
        }
        return [Rule(*fields) for fields in changed if changed[fields]]


class Setting:
    """One of the `Laws`, as an attribute of the party that it belongs to."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, party: Any, owner: type | None = None) -> Any:
        return self if party is None else getattr(party._model._laws, self._name)

    def __set__(self, party: Any, value: Any) -> None:
        party._model._adopt(replace(party._model._laws, **{self._name: value}))


class UsersSide(Sealed):
    """`model.users`."""

    _SETTINGS = ("utility",)
    _HOW_TO_CHANGE = "Set `utility`. For the users' data, use model.with_scenario(...)."
    utility = Setting("Their law: a `Utility`. By default the scenario's logarithm or power.")

    def __init__(self, model: Any) -> None:
        self._model = model


class VehiclesSide(Sealed):
    """`model.vehicles`, whose utility is θ · reward(p) − k · cost(f)."""

    _SETTINGS = ("cost", "reward")
    _HOW_TO_CHANGE = "Set `cost` or `reward`. For the fleet's data, use model.with_scenario(...)."
    cost = Setting("A convex rising function of a CVXPY vector, in place of f ** energy_exponent.")
    reward = Setting("A concave rising one, in place of the rent itself.")

    def __init__(self, model: Any) -> None:
        self._model = model


class ServerSide(Player):
    """`model.server`."""

    _SETTINGS = ("pricing",)
    _HOW_TO_CHANGE = "Set `pricing`, or use add_constraint, add_cost and their like."
    pricing = Setting('"uniform" for one price for all users, or "per-user".')

    def __init__(self, model: Any, built_in: Iterable[str]) -> None:
        super().__init__(SERVER, built_in, model._trial)
        self._model = model
