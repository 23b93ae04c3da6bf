"""Means over seeds, with confidence intervals."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from vfec_cvx.output.tables import Table
from vfec_cvx.studies.measures import USABLE

CONFIDENCE = 0.95


def varied(runs: pd.DataFrame) -> list[str]:
    """The columns of the varied fields, which come before `seed`."""
    return list(runs.columns[: runs.columns.get_loc("seed")])


def with_extended_named(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs, with "extended" in place of "cvxpy" where the model has rules."""
    if "extended" not in runs:
        return runs
    extended = runs["extended"].astype(bool) & (runs["method"] == "cvxpy")
    return runs.assign(method=runs["method"].mask(extended, "extended"))


def means(parts: Iterable[pd.DataFrame], by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """For each group: each column's mean, `COLUMN.ci`, and the number of usable `runs`.

    The interval is Student's, and `COLUMN.ci` is half its width. Runs that failed or did not
    converge are left out. The rows come in parts, so that a long file need not fit in memory.
    """
    totals = None
    for part in parts:
        usable = part["status"].isin(USABLE)
        values = part[list(columns)].astype(float).where(usable, axis=0).assign(runs=usable)
        terms = pd.concat({"n": values.notna(), "sum": values, "squares": values**2}, axis=1)
        sums = terms.astype(float).groupby([part[name] for name in by], sort=False).sum()
        totals = pd.concat([totals, sums]).groupby(level=list(by), sort=False).sum()
    assert totals is not None

    table = {}
    for column in columns:
        n, total = totals["n", column], totals["sum", column]
        if column == "welfare":  # it is left out where it is highest, which would bias the mean
            total = total.where(n == totals["sum", "runs"])
        variance = (totals["squares", column] - total**2 / n).clip(lower=0) / (n - 1)
        table[column] = total / n
        table[f"{column}.ci"] = stdtrit(n - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variance / n)
    return pd.DataFrame(table | {"runs": totals["sum", "runs"].astype(int)}).reset_index()


def as_table(table: pd.DataFrame, keys: int, title: str) -> Table:
    """For print: without empty columns, and with each interval in the cell of its mean."""
    table = table.loc[:, (table.notna() & (table != "")).any()].copy()
    if "runs" in table and table["runs"].nunique() == 1:
        title += f" Runs in each row: {table.pop('runs').iloc[0]}."
    measured = [name for name in table if f"{name}.ci" in table]
    for name in measured:
        table[name] = _with_even_digits(table[name], table.pop(f"{name}.ci").fillna(0))
    note = f" ± is half a {CONFIDENCE:.0%} confidence interval." * bool(measured)
    return Table(list(table), table.to_numpy(object).tolist(), title + note, keys)


def _with_even_digits(means: pd.Series, halves: pd.Series) -> list[str | None]:
    """Each mean with its interval, to two digits of the column's typical interval."""
    wide = halves[halves > 1e-6 * means.abs()]
    size = wide.median() if len(wide) else means.abs().max() / 1000 or 1.0
    places = 1 - math.floor(math.log10(size))
    form = f".{max(places, 0)}f" if abs(places) <= 6 else ".3e"
    return [
        None if math.isnan(mean) else f"{mean:{form}} ± {half:{form}}".replace("-", "−")
        for mean, half in zip(means, halves, strict=True)
    ]


def with_interval(mean: float, half: float, sign: str = "±") -> str:
    """A mean and half its interval, with the digits that the interval warrants."""
    if math.isnan(mean):
        return "-"
    if not half > 1e-6 * abs(mean):
        return f"{mean:.5g}"
    places = -math.floor(math.log10(half))
    places += abs(mean) < 100 * 10.0**-places
    if abs(places) > 6:
        return f"{mean:.5g} {sign} {half:.2g}"
    return f"{mean:.{max(places, 0)}f} {sign} {half:.{max(places, 0)}f}"
