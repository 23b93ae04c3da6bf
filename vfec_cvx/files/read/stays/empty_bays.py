"""A bay's sensor logs the time between two vehicles too. Such a row is no stay."""

import re
from collections.abc import Container, Iterator

import numpy as np

from vfec_cvx.files.read.stays.groups import label_key
from vfec_cvx.files.read.stays.row_filter import listed
from vfec_cvx.files.read.stays.stay_columns import Roles
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.table import Column, Table
from vfec_cvx.files.read.text import unaccented

MOST_STATES = 8  # a column with more values is no flag
TOP = 2000  # rows that are searched for a pattern

_EMPTY = re.compile(
    r".*(vacan|\bempty|(un|non|not|in|des) ?(occup|ocup)|absent|not present|\bno (vehicle|car)\b"
    r"|unbelegt|\bleer\b|\bvide\b|vaci[oa]|空[闲閒位车車]|[无無][车車]|未占用).*|空"
)
_FREE = re.compile(r"free|available|clear|frei|libre|libero|livre|disponible|vrij|ledig")
_TAKEN = re.compile(
    r".*(presen|occup|ocup|parked|taken|busy|\bfull|in use|belegt|besetzt|bezet|占用|有[车車]).*"
)
_STATE = re.compile(r".*(status|state|sensor|detect|event|zustand|etat|statut|estado|状态|狀態).*")
_SUBJECT = re.compile(r"((is|has) )?(vehicle|car|fahrzeug|vehicule|vehiculo)")
_YES = re.compile(r"true|t|yes|y|1|-1|wahr|ja|j|vrai|oui|verdadero|si|是|x")
_NO = re.compile(r"false|f|no|n|0|falsch|nein|faux|non|falso|否")


def about_empty_bays(table: Table, roles: Roles, filtered: Container[str]) -> Iterator[str]:
    """A warning for each column that seems to mark such rows, unless it is `filtered` on."""
    used = [column for columns in roles.values() for column in columns]
    follows = _back_to_back(roles)
    for column in table.columns:
        if column in used or column.name in filtered or not (cells := _states(column)):
            continue
        if empty := _empty_state(column.name, cells):
            finding = f"is {empty!r} in some rows, which seem to be times when a bay was empty"
            remedy = f'--where "{column.name}!={empty.strip()}"'
        elif len(cells) == 2 and _alternates(column, follows):
            finding = f"switches between {listed(cells)} as if a bay were taken and empty in turn"
            remedy = f'--where "{column.name}=VALUE", with the value of a taken bay'
        else:
            continue
        yield (
            f"{column} {finding}. All rows were counted as stays. To leave those of an empty bay "
            f"out, add {remedy} (where in Python or a scenario)."
        )


def _states(column: Column) -> list[str]:
    """The values of a column that may be a flag; none for any other."""
    if column.cells.iloc[:TOP].astype(str).nunique() > MOST_STATES:
        return []
    distinct = column.take(np.flatnonzero(~column.cells.duplicated())[: 2 * MOST_STATES])
    cells = [cell for cell in dict.fromkeys(distinct.text) if not headers.is_missing(cell)]
    return cells if 1 < len(cells) <= MOST_STATES else []


def _empty_state(header: str, cells: list[str]) -> str | None:
    """The value that says "empty": by itself, or as the answer to the header."""
    name, states = _plain(header), {_plain(cell): cell for cell in cells}
    is_a_state = _STATE.fullmatch(name) or any(map(_TAKEN.fullmatch, [name, *states]))
    patterns = [_EMPTY, *([_FREE] if is_a_state else [])]
    if _EMPTY.fullmatch(name) or _FREE.fullmatch(name.removeprefix("is ")):
        patterns.append(_YES)
    elif (is_a_state or _SUBJECT.fullmatch(name)) and any(map(_YES.fullmatch, states)):
        patterns += [_NO] if len(states) == 2 or _TAKEN.fullmatch(name) else []
    return next((states[s] for pattern in patterns for s in states if pattern.fullmatch(s)), None)


def _plain(text: str) -> str:
    return (
        " ".join(headers.words(unaccented(text)))
        if re.search(r"[^\W\d]", text)
        else label_key(text)
    )


def _back_to_back(roles: Roles) -> list[tuple[int, int]]:
    """The pairs of rows in which the second begins just as the first ends, if they are many."""
    if not {"arrival", "departure"} <= roles.keys():
        return []
    starts, ends = (
        list(zip(*(column.take(slice(TOP)).text for column in roles[role]), strict=True))
        for role in ("arrival", "departure")
    )
    beginning = {start: row for row, start in enumerate(starts)}
    pairs = [(row, beginning[end]) for row, end in enumerate(ends) if end in beginning]
    return pairs if len(pairs) >= max(3, len(ends) / 2) else []


def _alternates(column: Column, pairs: list[tuple[int, int]]) -> bool:
    cells = column.take(slice(TOP)).text
    return sum(cells[first] != cells[second] for first, second in pairs) > 0.9 * len(pairs)
