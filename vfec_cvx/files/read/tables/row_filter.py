"""The option `where`: which rows of a table count."""

import re
import reprlib
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Mask, is_list
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.tables.table import Table, cell_text

# Quotes reach us from shells that do not know them, and == from programmers.
_CONDITION = re.compile(
    r"""\s*(['"]?)(?P<column>[^=]+?)\1\s*(?P<not>!?)==?\s*(['"]?)(?P<value>.*?)\4\s*"""
)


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
        if not values:
            raise ScenarioError(f"where needs a value or a list of values for {column!r}.")
        found += [Condition(str(column), cell_text(value)) for value in values]
    return found


def keep_rows(table: Table, wanted: list[Condition]) -> Mask:
    """Drop the rows that fail, and say which were kept.

    A row needs one of the values wanted in each column, and none of the unwanted ones.
    """
    kept = np.ones(len(table.columns[0].cells), bool)
    for column in dict.fromkeys(table.column(rule.column) for rule in wanted):
        rules = [rule for rule in wanted if table.column(rule.column) is column]
        is_plain = all(rule.value.isascii() for rule in rules)
        codes, cells = pd.factorize(column.text if is_plain else column.labels())
        keys = np.array([label_key(cell) for cell in cells], object)
        asked = [label_key(rule.value) for rule in rules if rule.keeps]
        barred = [label_key(rule.value) for rule in rules if not rule.keeps]
        kept &= pd.Index(keys).isin(set(asked or keys) - set(barred))[codes]
        table.filtered.append(column.name)
        table.notes += [
            f"{column} has no cell {rule.value!r}. It holds {reprlib.repr(list(cells))}."
            for rule in rules
            if label_key(rule.value) not in keys
        ]
    if not kept.any():
        problem = f"{table.label}: no row meets all of {table.option('where')}."
        raise ScenarioError(" ".join([problem, *(table.notes or ["Leave a condition out."])]))
    table.columns = [column.take(kept) for column in table.columns]
    table.filtered_out = int((~kept).sum())
    return kept


def tidy_label(cell: str) -> str:
    """One form for accents and spaces, and for a class 2 that a program wrote as 2.0."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", " ".join(unicodedata.normalize("NFC", cell).split()))


def label_key(cell: str) -> str:
    """What labels have in common that differ only in case, spacing or a full stop."""
    return unicodedata.normalize("NFKC", tidy_label(cell)).casefold().removesuffix(".")


def _parsed(text: Any) -> Condition:
    if not (isinstance(text, str) and (match := _CONDITION.fullmatch(text))):
        raise ScenarioError(
            f"where takes COLUMN=VALUE, as in Status=occupied, not {reprlib.repr(text)}."
        )
    return Condition(match["column"], match["value"], keeps=not match["not"])
