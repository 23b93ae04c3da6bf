"""Means over seeds, with confidence intervals."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.studies.measures import USABLE
from vfec_cvx.studies.sweeps.labels import EXTENSION, heading

CONFIDENCE = 0.95
ANARCHY = "price of anarchy"
STATUSES = {  # each in words
    "ok": "ok",
    "infeasible": "infeasible",
    "unconverged": "not converged",
    "failed": "failed",
    "not applicable": "not applicable",
}


def varied(runs: pd.DataFrame) -> list[str]:
    """The columns of the varied fields, which come before `seed`."""
    return list(runs.columns[: runs.columns.get_loc("seed")])


def checked_runs(runs: object, caller: str) -> pd.DataFrame:
    """A user's runs, with what follows from them. Refuse what no sweep has made."""
    if not (isinstance(runs, pd.DataFrame) and {"seed", "method", "status"} <= set(runs.columns)):
        raise ScenarioError(
            f"{caller} needs the DataFrame of a sweep: what vf.sweep returns, or "
            "pandas.read_csv of its file."
        )
    return with_extension_named(with_anarchy(runs))


def with_extension_named(runs: pd.DataFrame) -> pd.DataFrame:
    """If some runs have the user's change, each method says whether its own do."""
    if "extended" not in runs or not runs["extended"].any():
        return runs
    return runs.assign(method=runs["method"] + runs["extended"].astype(bool).map(EXTENSION))


def with_anarchy(runs: pd.DataFrame) -> pd.DataFrame:
    """With the planner's welfare over each other run's, for the same game and seed."""
    is_planner = runs["method"] == "social-optimum"
    if ANARCHY in runs or not is_planner.any():
        return runs
    welfare = runs["welfare"].where(runs["status"].isin(USABLE) & (runs["welfare"] > 0))
    games = [runs[name] for name in (*varied(runs), "seed", "extended") if name in runs]
    best = welfare.where(is_planner).groupby(games).transform("max")
    return runs.assign(**{ANARCHY: (best / welfare).mask(is_planner)})


def require_columns(wanted: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a result that the sweep does not have."""
    known = list(known)
    for name in (x for x in wanted if x not in known):
        needs = " It needs the method 'social-optimum' beside another." * (name == ANARCHY)
        raise ScenarioError(unknown("column", name, known) + needs)


def means(parts: Iterable[pd.DataFrame], by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """For each group: each column's mean, `COLUMN.ci`, the number of usable `runs`, and a `status`.

    The interval is Student's, and `COLUMN.ci` is half its width. Runs that failed or did not
    converge are left out, and the status says so. The rows come in parts, so that a long file
    need not fit in memory.
    """
    totals = None
    for part in parts:
        usable = part["status"].isin(USABLE)
        values = part[list(columns)].astype(float).where(usable, axis=0).assign(runs=usable)
        statuses = pd.DataFrame({name: part["status"] == name for name in STATUSES})
        terms = {"n": values.notna(), "sum": values, "squares": values**2, "status": statuses}
        terms = pd.concat(terms, axis=1)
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
    table["runs"] = totals["sum", "runs"].astype(int)
    counts = (totals[name].astype(int).to_dict("records") for name in ("status", "n"))
    table["status"] = list(map(_status, *counts))
    return pd.DataFrame(table).reset_index()


def _status(statuses: Mapping[str, int], values: Mapping[str, int]) -> str:
    """From the number of runs with each status, and with a value in each column."""
    total, usable = sum(statuses.values()), sum(statuses[name] for name in USABLE)
    doubts = [f"mean of {usable} of {total} seeds"] if 0 < usable < total else []
    for name, count in statuses.items():
        if count and name != "ok":
            doubts.append(STATUSES[name] if count == total else f"{count} {STATUSES[name]}")
    for name, count in values.items():
        if 0 < count < usable and name != "welfare":
            doubts.append(f"{heading(name)}: mean of {count} of {total} seeds")
    return ", ".join(doubts) or "ok"


def with_interval(mean: float, half: float, sign: str = "±") -> str:
    """A mean and half its interval, with the digits that the interval warrants."""
    if math.isnan(mean):
        return "-"
    if not half > OBJECTIVE * abs(mean):
        return f"{mean:.5g}"
    places = -math.floor(math.log10(half))
    places += abs(mean) < 100 * 10.0**-places
    if abs(places) > 6:
        return f"{mean:.5g} {sign} {half:.2g}"
    return f"{mean:.{max(places, 0)}f} {sign} {half:.{max(places, 0)}f}"
