"""What a plot or a table calls each column, varied field and method.

All words are in Matplotlib's notation, in which $...$ is mathematics.
"""

import re
import reprlib
from collections.abc import Mapping
from typing import Any

import pandas as pd

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.latex_text import DOLLAR
from vfec_cvx.studies.measures import ANARCHY, MEASURES
from vfec_cvx.studies.sweeps.axes import UNITS

PAPER, CONTRACT, GAME = "paper", "contract", "game"  # what was swept
RESULTS = {
    PAPER: MEASURES,
    CONTRACT: {
        "value": "Principal's value",
        "first_best": "Value with known types",
        "information_cost": "Cost of hidden types",
        "information_rent": "Information rent",
        "pooled": "Pooled types (count)",
    },
    GAME: {"welfare": "Welfare", "regret": "Largest regret", "gap": "Relative gap"},
}
OF_FIGURES = {  # the paper's figures have these columns too
    "contract.freq": "Compute rented $f_m$ (GHz)",
    "contract.rent": "Rent $p_m$ (money per hour)",
    "type": "Vehicle type $m$, by rising stay",
    "a": "Cost coefficient $a$ (money per energy unit)",
}
# How a name with a part of the user's is put in words.
_OF_RULES = {r"(?:extend|variables)\.(.+)": r"\1", r"costs\.(.+)": r"\1 (cost)"}
PATTERNS = {
    PAPER: _OF_RULES,
    CONTRACT: _OF_RULES | {r"weight\.(.+)": r"\1 weight"},
    GAME: {r"(?:extend|values)\.(.+)": r"\1", r"utility\.(.+)": r"Utility of \1"},
}
# The paper's fields. One that is not here is called by its own name.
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
KNOWN_METHODS = {
    PAPER: METHODS,
    CONTRACT: {
        "cvxpy": ("Optimal menu", "-"),
        "complete-information": METHODS["complete-information"],
        "one-item": ("One item for all", METHODS["cvxpy"][1]),
        "linear-pricing": METHODS["linear-pricing"],
    },
    GAME: {"equilibrium": ("Equilibrium", "-"), "social-optimum": METHODS["social-optimum"]},
}
# Where some runs have the user's change, each method's name ends in one of these.
EXTENSION = {True: ", with extension", False: ", without extension"}


class Names:
    """The words for a sweep's runs, or for a figure's table. A user's `labels` come first.

    The first result tells what was swept, and a name gets only that kind's words.
    """

    def __init__(self, runs: pd.DataFrame, labels: Mapping[str, str] | None = None) -> None:
        columns = list(map(str, runs.columns))
        self.varied = columns[: columns.index("seed")] if "seed" in columns else []
        self.kind = next(filter(None, map(_kind, columns[len(self.varied) :])), PAPER)
        self.methods = KNOWN_METHODS[self.kind]
        known = RESULTS[self.kind] | {ANARCHY: "Price of anarchy"}
        known |= {} if "seed" in columns else OF_FIGURES
        self.results = {name: x for name, x in known.items() if name not in self.varied}
        self._fields = FIELDS if self.kind == PAPER else {}
        self._labels = _checked(labels, [*columns, *runs.get("method", ()), "runs"])

    def axis(self, column: str) -> str:
        """In words, with its unit. Fields that move together are set equal."""
        if words := self._labels.get(column, self.results.get(column)):
            return words
        fields = column.split("+") if column in self.varied else [column]
        words = " = ".join(map(self._words, fields))
        if fields[0] not in self._fields:  # the user's own, or a rare field
            return BOOKKEEPING.get(column, words)
        unit = UNITS.get(fields[0])
        return words[0].upper() + words[1:] + (f" ({unit})" if unit else "")

    def heading(self, column: str) -> str:
        """The same for a table, without the paper's symbols."""
        return self._labels.get(column) or re.sub(r" \$[^$]*\$", "", self.axis(column))

    def setting(self, name: str, value: Any) -> str:
        """One value of a varied field, short enough for a legend."""
        text = literal(str(value)) if isinstance(value, str | bool) else f"{value:z.10g}"
        if name in self._labels:
            return f"{self._labels[name]} = {text}"
        fields = name.split("+")
        symbols, units = (SYMBOLS, UNITS) if self.kind == PAPER else ({}, {})
        unit = "" if isinstance(value, str | bool) else units.get(fields[0], "")
        return " = ".join(
            [*(symbols.get(x) or self._words(x) for x in fields), f"{text} {unit}"]
        ).strip()

    def method(self, method: str) -> str:
        """A method's name in print."""
        name = bare(method)
        ending = method.removeprefix(name)
        words = self.methods[name][0] if name in self.methods else literal(name)
        if ending and self.kind == PAPER and name in ("exact", "cvxpy"):
            words = "Equilibrium"
        return self._labels.get(method) or self._labels.get(name, words) + ending

    def _words(self, name: str) -> str:
        """What the user has named keeps that name. A varied entry is numbered from 1."""
        entry = re.fullmatch(r"(.+)\[(\d+)\]", name)
        if entry and any(name in column.split("+") for column in self.varied):
            between = " of type " if self.kind == CONTRACT else " "
            return f"{self._words(entry[1])}{between}{int(entry[2]) + 1}"
        for pattern, words in PATTERNS[self.kind].items():
            if match := re.fullmatch(pattern, name):
                return literal(match.expand(words))
        return self._fields.get(name) or literal(name)


def bare(method: str) -> str:
    """Without what says whether it has the extension."""
    return method.removesuffix(EXTENSION[True]).removesuffix(EXTENSION[False])


def literal(text: str) -> str:
    """Text that is not taken for mathematics."""
    return text.replace("$", r"\$")


def _kind(column: str) -> str | None:
    if column.startswith(("utility.", "values.")):
        return GAME
    if column in RESULTS[CONTRACT]:
        return CONTRACT
    return PAPER if column in MEASURES and "." in column else None


def _checked(labels: Mapping[str, str] | None, known: list[str]) -> dict[str, str]:
    """A label's dollar signs are mathematics only if they pair up."""
    if labels is None:
        return {}
    if not (isinstance(labels, Mapping) and all(isinstance(x, str) and x for x in labels.values())):
        raise ScenarioError(
            'labels must be a dict of words, as in {"worth": "Worth of effort ($)"}, not '
            f"{reprlib.repr(labels)}."
        )
    choices = dict.fromkeys(map(bare, known))
    for name in (x for x in labels if x not in (*known, *choices)):
        raise ScenarioError(f"In labels: {unknown('column or method', name, choices)}")
    return {
        name: DOLLAR.sub(r"\\$", words) if len(DOLLAR.findall(words)) % 2 else words
        for name, words in labels.items()
    }
