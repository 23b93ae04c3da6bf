"""A column of labels, such as "car" and "bus", that sorts the rows into groups."""

import numpy as np
import pandas as pd

from vfec_cvx.errors import ScenarioError
from vfec_cvx.inputs.tables import headers
from vfec_cvx.inputs.tables.table import Column
from vfec_cvx.inputs.text import plain_text
from vfec_cvx.values import Mask

MAX_GROUPS = 100


def read_groups(column: Column) -> tuple[dict[str, Mask], Mask]:
    """The rows of each group, in alphabetical order, and the rows without a label.

    Labels that differ only in case or spacing are one group, under its commonest spelling.
    """
    codes, cells = pd.factorize(column.text)
    spellings: dict[str, list[int]] = {}
    labels = [" ".join(plain_text(cell).split()) for cell in cells]
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        if not headers.is_missing(labels[code]):
            spellings.setdefault(labels[code].casefold(), []).append(code)
    if len(spellings) > MAX_GROUPS:
        raise ScenarioError(
            f"{column} has {len(spellings):,} different labels, past the limit of {MAX_GROUPS} "
            f"groups. Set {column.table.option('group')} to a column of kinds, such as car or bus."
        )
    groups = {labels[same[0]]: np.isin(codes, same) for _, same in sorted(spellings.items())}
    return groups, ~np.isin(codes, [code for same in spellings.values() for code in same])
