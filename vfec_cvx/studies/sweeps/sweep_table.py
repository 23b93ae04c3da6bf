"""Means over seeds as a table for a paper."""

import math
from collections.abc import Mapping, Sequence
from string import ascii_lowercase

import pandas as pd

from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.latex import latex
from vfec_cvx.files.write.tables import Table, cell_text
from vfec_cvx.studies.sweeps.axes import listed
from vfec_cvx.studies.sweeps.labels import Names, literal
from vfec_cvx.studies.sweeps.means import (
    CONFIDENCE,
    DOUBTFUL,
    checked_runs,
    main_results,
    means,
    require_columns,
)


def sweep_to_latex(
    runs: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    *,
    labels: Mapping[str, str] | None = None,
) -> str:
    """A sweep's means over the seeds as a booktabs table, with its headers in words.

    `columns` are by default the main results and all of your own. With one column and several
    methods, the methods stand side by side. A column that never changes goes into a comment above
    the table. Numbers in doubt are marked. `labels` is as for `plot_sweep`.
    """
    runs = checked_runs(runs, "sweep_to_latex")
    names = Names(runs, labels)
    columns = listed(main_results(runs, names) if columns is None else columns)
    if not columns:
        raise ScenarioError("columns is empty. List at least one.")
    by = [*names.varied, "method"]
    require_columns(columns, runs.select_dtypes("number").columns.drop(by, errors="ignore"))
    columns = list(dict.fromkeys(columns))
    table, compared = means(runs, by, columns, names), columns[0] if len(columns) == 1 else ""
    return latex([as_table(table, len(by), "Means over the seeds.", names, compared)])


def as_table(
    table: pd.DataFrame, keys: int, title: str, names: Names | None = None, compared: str = ""
) -> Table:
    """For print: each interval in the cell of its mean, and what is constant in the title.

    Each method gets a column of its own for the result that is `compared`.
    """
    names = names or Names(table)
    fields, results = list(table)[:keys], table.iloc[:, keys:].select_dtypes("number")
    has_numbers = results.drop(columns="runs", errors="ignore").notna().any(axis=1)
    status = table.get("status", pd.Series("ok", table.index)).replace(DOUBTFUL).astype(str)
    is_shown = has_numbers | status.str.contains("not converged")
    is_shown |= has_numbers.any() & status.str.contains("failed")
    if not is_shown.any():
        raise ScenarioError("No usable run has a value in these columns, so there is no table.")
    table = table.drop(columns="status", errors="ignore")
    for name in table.select_dtypes(exclude=["number", "bool"]).columns.drop("method"):
        table[name] = table[name].map(lambda x: literal(x) if isinstance(x, str) else x)
    if (status[is_shown] != "ok").any():  # beside the keys, so in each part of a wide table
        table.insert(keys, "status", status)
        fields.append("status")
    table = table[is_shown]
    table = table.loc[:, (table.notna() & (table != "")).any()].copy()
    with_intervals = [name for name in table if f"{name}.ci" in table]
    for name in with_intervals:
        table[name] = _with_even_digits(table[name], table.pop(f"{name}.ci"))
    if with_intervals:
        title += f" ± is half a {CONFIDENCE:.0%} confidence interval."
    is_wide = compared in table and table["method"].nunique() > 1
    if not is_wide:
        table["method"] = table["method"].map(names.method)
    constant = [x for x in table if table[x].map(cell_text).nunique() == 1 and x != "status"]
    if is_wide or set(table) <= {*constant, *fields}:  # some result must stay
        constant = [name for name in constant if name in (*fields, "runs")]
    for name in constant:
        title += f" {names.heading(name)}: {cell_text(table.pop(name).iloc[0])}."
    fields = [name for name in fields if name in table]
    if is_wide:
        return _side_by_side(table, fields, compared, title, names)
    headers, rows = list(map(names.heading, table)), table.to_numpy(object).tolist()
    return Table(
        headers, rows, title, max(len(fields), 1), has_units=False, has_math=True, is_alike=True
    )


def _side_by_side(
    table: pd.DataFrame, fields: list[str], column: str, title: str, names: Names
) -> Table:
    """A row for each value of the varied fields, and a column for each method."""
    varied, methods = fields[: fields.index("method")], table["method"].unique()
    if "runs" in table:
        title += f" Runs: {table['runs'].min()} to {table['runs'].max()}."
    rows, signs = [], dict[str, str]()  # a letter for each kind of doubt
    for key, runs in table.groupby(varied, sort=False) if varied else [((), table)]:
        by_method = runs.set_index("method")
        cells = by_method[column].reindex(methods).astype(object)
        for method, status in by_method.get("status", {}).items():
            if status != "ok":
                sign = signs.setdefault(status, ascii_lowercase[len(signs) % 26])
                number = "\N{EN DASH}" if pd.isna(cells[method]) else cell_text(cells[method], 5)
                cells[method] = f"{number}$^{sign}$"
        rows.append([*key, *cells])
    keys = list(map(names.heading, varied))
    doubt = "; ".join(f"({sign}) {status}" for status, sign in signs.items())
    headers = [*keys, *map(names.method, methods)]
    table = Table(headers, rows, title, len(keys), has_units=False, has_math=True, doubt=doubt)
    return table._replace(above=names.heading(column))


def _with_even_digits(means: pd.Series, halves: pd.Series) -> list[str | None]:
    """Each mean with its interval, to two digits of the column's typical interval.

    Very large and very small ones get a power of ten, as do those that would show as 0 ± 0.
    """
    halves = halves.mask(halves <= OBJECTIVE * means.abs(), 0.0)
    largest = max(filter(math.isfinite, means.abs()), default=0.0)
    size = halves[halves > 0].median() if halves.any() else largest / 1000 or 1.0
    places = 1 - math.floor(math.log10(size))
    decimals = max(places, 0)

    def cell(mean: float, half: float) -> str | None:
        if not math.isfinite(mean):
            return None if math.isnan(mean) else str(mean).replace("inf", "∞").replace("-", "−")
        if math.isnan(half):  # of one seed
            return f"{mean:z.4g}".replace("-", "−")
        most = max(abs(mean), half)
        if not most or (abs(places) <= 6 and round(most, decimals)):
            digits = decimals if abs(places) <= 6 else 0
            return f"{mean:z.{digits}f} ± {half:.{digits}f}".replace("-", "−")
        power = math.floor(math.log10(most))
        pair = f"{mean / 10.0**power:z.3f} ± {half / 10.0**power:.3f}".replace("-", "−")
        return rf"({pair})$\times 10^{{{power}}}$"

    return list(map(cell, means, halves))
