"""Means over seeds as a table for a paper."""

import math
from collections.abc import Sequence

import pandas as pd

from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.latex import latex
from vfec_cvx.files.write.tables import Table, cell_text
from vfec_cvx.studies.sweeps.axes import listed
from vfec_cvx.studies.sweeps.labels import heading, method_look
from vfec_cvx.studies.sweeps.means import (
    ANARCHY,
    CONFIDENCE,
    DOUBTFUL,
    checked_runs,
    means,
    require_columns,
    varied,
)


def sweep_to_latex(runs: pd.DataFrame, columns: str | Sequence[str] | None = None) -> str:
    """A sweep's means over the seeds as a booktabs table, with its headers in words.

    `columns` are by default the main results and all of your own. A column that never changes
    goes into a comment above the table. A column "Status" appears if any row is in doubt.
    """
    runs = checked_runs(runs, "sweep_to_latex")
    if columns is None:
        after = runs.columns[runs.columns.get_loc("status") + 2 :]
        usual = ("rsu.utility", "server.utility", "users.share", "value", "information_cost")
        columns = [x for x in (*usual, *after, ANARCHY) if x in runs and x not in ("run", "stamp")]
    columns = listed(columns)
    if not columns:
        raise ScenarioError("columns is empty. List at least one.")
    by = [*varied(runs), "method"]
    require_columns(columns, runs.select_dtypes("number").columns.drop(by, errors="ignore"))
    table = means(runs, by, list(dict.fromkeys(columns)))
    return latex([as_table(table, len(by), "Means over the seeds.")])


def as_table(table: pd.DataFrame, keys: int, title: str) -> Table:
    """For print: each interval in the cell of its mean, and what is constant in the title."""
    names, results = list(table)[:keys], table.iloc[:, keys:].select_dtypes("number")
    has_numbers = results.drop(columns="runs", errors="ignore").notna().any(axis=1)
    status = table.get("status", pd.Series("ok", table.index)).replace(DOUBTFUL).astype(str)
    is_shown = has_numbers | status.str.contains("not converged")
    is_shown |= has_numbers.any() & status.str.contains("failed")
    if not is_shown.any():
        raise ScenarioError("No usable run has a value in these columns, so there is no table.")
    table = table.drop(columns="status", errors="ignore")
    if (status[is_shown] != "ok").any():  # beside the keys, so in each part of a wide table
        table.insert(keys, "status", status)
        names.append("status")
    table = table[is_shown]
    table = table.loc[:, (table.notna() & (table != "")).any()].copy()
    if "method" in table:
        table["method"] = [method_look(method)[0] for method in table["method"]]
    with_intervals = [name for name in table if f"{name}.ci" in table]
    for name in with_intervals:
        table[name] = _with_even_digits(table[name], table.pop(f"{name}.ci").fillna(0))
    if with_intervals:
        title += f" ± is half a {CONFIDENCE:.0%} confidence interval."
    constant = [x for x in table if table[x].map(cell_text).nunique() == 1 and x != "status"]
    if set(table) <= {*constant, *names}:  # some result must stay
        constant = [name for name in constant if name in (*names, "runs")]
    for name in constant:
        title += f" {heading(name)}: {cell_text(table.pop(name).iloc[0])}."
    rows, kept = table.to_numpy(object).tolist(), sum(name in table for name in names)
    return Table(list(map(heading, table)), rows, title, max(kept, 1), has_units=False)


def _with_even_digits(means: pd.Series, halves: pd.Series) -> list[str | None]:
    """Each mean with its interval, to two digits of the column's typical interval."""
    wide = halves[halves > OBJECTIVE * means.abs()]
    largest = max(filter(math.isfinite, means.abs()), default=0.0)
    size = wide.median() if len(wide) else largest / 1000 or 1.0
    places = 1 - math.floor(math.log10(size))
    form = f".{max(places, 0)}f" if abs(places) <= 6 else ".3e"
    cells = (
        f"{mean:{form}} ± {half:{form}}" if math.isfinite(mean) else str(mean).replace("inf", "∞")
        for mean, half in zip(means, halves, strict=True)
    )
    return [None if cell == "nan" else cell.replace("-", "−") for cell in cells]
