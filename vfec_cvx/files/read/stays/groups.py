"""A column of labels, such as "car" and "bus", that sorts the rows into groups."""

import re
import unicodedata

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.table import Column
from vfec_cvx.files.read.text import plain_text

MAX_GROUPS = 100


def read_groups(column: Column) -> tuple[dict[str, Mask], Mask]:
    """The rows of each group, in alphabetical order, and the rows without a label.

    Labels that differ only in case, spacing or a full stop are one, in the commonest spelling.
    """
    codes, cells = pd.factorize(column.text)
    spellings: dict[str, list[int]] = {}
    labels = [_tidy(cell) for cell in cells]
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        if not headers.is_missing(labels[code]):
            spellings.setdefault(label_key(labels[code]), []).append(code)
    if len(spellings) > MAX_GROUPS:
        raise ScenarioError(
            f"{column} has {len(spellings):,} different labels, past the limit of {MAX_GROUPS} "
            f"groups. Set {column.table.option('group')} to a column of kinds, such as car or bus."
        )
    groups = {labels[same[0]]: np.isin(codes, same) for _, same in sorted(spellings.items())}
    return groups, ~np.isin(codes, [code for same in spellings.values() for code in same])


def label_key(cell: str) -> str:
    """What the spellings of one label have in common."""
    return _tidy(cell).casefold().removesuffix(".")


def _tidy(cell: str) -> str:
    """One form for accents and spaces, and for a class 2 that a program wrote as 2.0."""
    label = " ".join(unicodedata.normalize("NFC", plain_text(cell)).split())
    return re.sub(r"^(\d+)[.,]0$", r"\1", label)
