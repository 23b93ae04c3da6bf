"""The option `where`: which rows of the records count."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import is_list
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.stays.groups import label_key
from vfec_cvx.files.read.tables.cells import cell_text
from vfec_cvx.files.read.tables.table import Column, Table

MOST_LISTED = 10


class Condition(NamedTuple):
    """A column has this value or, if not `keeps`, does not have it."""

    column: str
    value: str
    keeps: bool = True


def conditions(where: Any) -> list[Condition]:
    """From a dict of values or lists of values, or from one or more "COLUMN=VALUE"."""
    if where is None:
        return []
    if not isinstance(where, Mapping):
        return [_parsed(text) for text in (where if is_list(where) else [where])]
    found = []
    for column, given in where.items():
        values = list(given) if is_list(given) or isinstance(given, set) else [given]
        if not values or any(is_list(value) or isinstance(value, Mapping) for value in values):
            raise ScenarioError(
                f"where needs a value or a list of values for {column!r}, "
                f"not {reprlib.repr(given)}."
            )
        found += [Condition(str(column), cell_text(value)) for value in values]
    return found


def keep_rows(table: Table, wanted: list[Condition]) -> set[str]:
    """Drop the rows that fail, and return the names of the columns that were looked at.

    A row needs one of the values wanted in each column, and none of the unwanted ones.
    """
    by_column: dict[Column, list[Condition]] = {}
    for condition in wanted:
        by_column.setdefault(table.column(condition.column), []).append(condition)
    kept = np.ones(len(table), bool)
    for column, rules in by_column.items():
        codes, cells = pd.factorize(column.text)
        keys = np.array([label_key(cell) for cell in cells], object)
        passes = np.full(len(cells), not any(rule.keeps for rule in rules))
        for rule in sorted(rules, key=lambda rule: not rule.keeps):
            passes[matches := keys == label_key(rule.value)] = rule.keeps
            if not matches.any():
                absent = f"{column} has no cell {rule.value!r}. It holds {listed(cells)}."
                if rule.keeps and not any(label_key(r.value) in keys for r in rules if r.keeps):
                    raise ScenarioError(f"{absent} Give one of these in {table.option('where')}.")
                table.notes.append(absent)
        kept &= passes[codes]
    if not kept.any():
        raise ScenarioError(
            f"{table.label}: no row meets all of {table.option('where')}. Leave a condition out."
        )
    if wanted:
        table.keep(kept)
    return {column.name for column in by_column}


def listed(cells: Any) -> str:
    """The first few of a column's values, for a message."""
    shown = ", ".join(repr(cell[:40]) for cell in cells[:MOST_LISTED])
    return shown + ", ..." * (len(cells) > MOST_LISTED)


def _parsed(text: Any) -> Condition:
    column, equals, value = text.partition("=") if isinstance(text, str) else ("", "", "")
    if not (equals and column.strip(" !")):
        raise ScenarioError(
            f"where takes COLUMN=VALUE, as in Status=occupied, not {reprlib.repr(text)}."
        )
    # Quotes reach us from shells that do not know them, and == from programmers.
    name, value = column.removesuffix("!").strip(), value.removeprefix("=").strip()
    name, value = (x[1:-1] if x[:1] in "'\"" and x[-1:] == x[:1] else x for x in (name, value))
    return Condition(name, value, not column.endswith("!"))
