"""The parts of a result, for any method. Arrays keep the input's order."""

from dataclasses import dataclass

from vfec_cvx.basics.record import Record
from vfec_cvx.basics.values import Array, Mask


@dataclass(frozen=True, eq=False, repr=False)
class RsuResult(Record):
    """The RSU's price c (None when it sells nothing) and its utility."""

    price: float | None
    utility: float


@dataclass(frozen=True, eq=False, repr=False)
class ServerResult(Record):
    """The server's price p (None when closed), f_e and f_RSU in GHz, and its energy k f_e^γ."""

    price: float | None
    own: float
    bought: float
    energy: float
    utility: float


@dataclass(frozen=True, eq=False, repr=False)
class UsersResult(Record):
    """For each user: whether it offloads, its purchase f_i in GHz, and its latency in ms.

    `price` is what the server asks of it, and NaN where it makes no offer.
    """

    offloads: Mask
    freq: Array
    latency: Array
    utility: Array
    price: Array | None = None  # a file of an earlier release has none


@dataclass(frozen=True, eq=False, repr=False)
class Contract(Record):
    """For each vehicle type: f_m in GHz, the rent p_m for an hour, and one vehicle's utility."""

    freq: Array
    rent: Array
    utility: Array


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Record):
    """Algorithm 2's iterates on one c-interval: c, U_RSU and the multipliers η and β."""

    price: Array
    utility: Array
    eta: Array
    beta: Array


@dataclass(frozen=True, eq=False, repr=False)
class TrueInterval(Record):
    """A range of RSU prices on which the server's answer keeps one form.

    `pricing` is "interior", "held" (at the last served user's reserve price), "floor" (at the
    next user's) or "closed". `sourcing` is "mixed" (buys, below its own capacity), "full" (buys,
    at capacity) or "alone" (buys nothing). `best` is the RSU's best on the range, or None if
    the order exceeds the fleet's supply. The last `c_high` is infinite.
    """

    served: int
    c_low: float
    c_high: float
    pricing: str
    sourcing: str
    best: RsuResult | None


@dataclass(frozen=True, eq=False, repr=False)
class ModelInterval(Record):
    """A range of RSU prices on which a model's server keeps its served set and what binds it.

    `pricing` and `sourcing` are as in `TrueInterval`, and `pricing` is "ruled" where an added
    constraint holds the price. `binding` names the server's inequalities that bind: with the
    entries, if only some do, and with the piece that a cost with kinks is on. `supplied` says
    whether the order is within the fleet's capacity. The RSU's rules and the vehicles' laws may
    forbid it all the same.
    """

    served: int
    c_low: float
    c_high: float
    pricing: str
    sourcing: str
    binding: tuple[str, ...]
    supplied: bool
