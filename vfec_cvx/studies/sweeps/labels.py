"""What a plot calls each column, varied field and method."""

import re
from typing import Any

from vfec_cvx.studies.measures import MEASURES
from vfec_cvx.studies.sweeps.axes import UNITS

LABELS = MEASURES | {
    "price of anarchy": "Price of anarchy",
    "value": "Principal's value",
    "first_best": "Value with known types",
    "information_cost": "Cost of hidden types",
    "information_rent": "Information rent",
    "pooled": "Pooled types (count)",
    "contract.freq": "Compute rented $f_m$ (GHz)",
    "contract.rent": "Rent $p_m$ (money per hour)",
    "type": "Vehicle type $m$, by rising stay",
    "a": "Cost coefficient $a$ (money per energy unit)",
}
# A field that is not here is called by its own name.
FIELDS = {
    "users.n": "number of users $N$",
    "users.alpha": r"curvature of the users' utility $\alpha$",
    "users.cycles": "work in a task",
    "users.cycles_per_bit": "work in a task",
    "users.data": "data in a task",
    "users.rate": "upload rate",
    "users.local_freq": "users' own compute",
    "users.deadline": "deadline",
    "users.sensitivity": "sensitivity to delay $C$",
    "users.delta": r"offset in the users' utility $\delta$",
    "users.min_purchase": "minimum purchase",
    "users.enforce_deadline": "deadlines enforced",
    "server.capacity": "server capacity",
    "server.energy_price": "server's energy price",
    "server.capacitance": "server's capacitance",
    "server.energy_exponent": r"server's energy exponent $\gamma$",
    "fleet.vehicles": "number of vehicles",
    "fleet.count": "vehicles of each type",
    "fleet.stay": "stay of each type",
    "fleet.group": "group of each type",
    "fleet.types": "number of vehicle types",
    "fleet.capacity": "capacity of a vehicle",
    "fleet.energy_price": "vehicles' energy price",
    "fleet.capacitance": "vehicles' capacitance",
    "fleet.energy_exponent": r"vehicles' energy exponent $\gamma$",
    "cloud.price": "cloud's price for one GHz",
    "cloud.delay": "cloud's delay",
    "uniform.server": "share of the server for each user",
    "uniform.rsu": "share of the vehicles for each user",
}
BOOKKEEPING = {name: name.title() for name in ("method", "seed", "runs", "status", "reason")}
SYMBOLS = {"users.n": "$N$", "a": "$a$", "users.alpha": r"$\alpha$"}
# Each method's name in a legend and its dashes, in the order in which methods get colours.
METHODS: dict[str, tuple[str, Any]] = {
    "exact": ("True equilibrium", "-"),
    "paper": ("Paper's prediction", (0, (4, 2))),
    "printed-steps": ("Paper, with printed steps", (0, (1, 1))),
    "cvxpy": ("Certified equilibrium", (0, (6, 1.5, 1, 1.5))),
    "random": ("Random (RAS)", (0, (1, 2))),
    "uniform": ("Uniform (UAS)", (0, (3, 1, 1, 1))),
    "server-alone": ("Server alone", (0, (8, 2))),
    "cloud": ("Server with cloud", (0, (2, 2))),
    "vehicles-alone": ("Vehicles alone", (0, (4, 1, 1, 1, 1, 1))),
    "social-optimum": ("Social optimum", (0, (10, 1.5, 1, 1.5))),
    "complete-information": ("Complete information", (0, (3, 3))),
    "linear-pricing": ("Linear pricing", (0, (1, 1, 1, 3))),
    "per-user-pricing": ("Per-user pricing", (0, (5, 1))),
}
# Where some runs have the user's change, each method's name ends in one of these.
EXTENSION = {True: ", with extension", False: ", without extension"}


def method_look(method: str) -> tuple[str, Any]:
    """A method's name in print, and its dashes."""
    name, comma, ending = method.partition(", ")
    words, dashes = METHODS.get(name, (name, "-"))
    if ending and name in ("exact", "cvxpy"):
        words = "Equilibrium"
    return words + comma + ending, dashes


def axis_label(column: str) -> str:
    """In words, with its unit. Fields that move together are set equal."""
    words = " = ".join(FIELDS.get(field) or _plain_name(field) for field in column.split("+"))
    if (first := column.split("+")[0]) not in (*LABELS, *FIELDS):  # the user's own, or a rare field
        return literal(words)
    unit = UNITS.get(first)
    return LABELS.get(column, words[0].upper() + words[1:] + (f" ({unit})" if unit else ""))


def heading(column: str) -> str:
    """The same for a table, which has no mathematics."""
    if column.split("+")[0] not in (*LABELS, *FIELDS):
        return BOOKKEEPING.get(column) or " = ".join(map(_plain_name, column.split("+")))
    return re.sub(r" \$[^$]*\$", "", axis_label(column))


def setting_label(name: str, value: Any) -> str:
    """One value of a varied field, short enough for a legend."""
    symbol = " = ".join(SYMBOLS.get(field) or _plain_name(field) for field in name.split("+"))
    if isinstance(value, str | bool):
        return f"{symbol} = {literal(str(value))}"
    return f"{symbol} = {value:.10g} {UNITS.get(name.split('+')[0], '')}".strip()


def literal(text: str) -> str:
    """Text that Matplotlib does not take for mathematics."""
    return text.replace("$", r"\$")


def _plain_name(field: str) -> str:
    """An extension's argument, or a rule's variable or cost, keeps the name that it was given."""
    kind, _, name = field.partition(".")
    words = {"extend": name, "variables": name, "costs": f"{name} (cost)"}
    return words.get(kind, field) if name else field
