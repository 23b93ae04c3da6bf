"""Means over seeds, with confidence intervals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import pandas as pd
from scipy.special import stdtrit

from vfec_cvx.basics.record import round_off
from vfec_cvx.basics.tolerances import GAP, OBJECTIVE
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.studies.measures import ANARCHY, USABLE
from vfec_cvx.studies.sweeps.labels import CONTRACT, EXTENSION, GAME, PAPER, Names

CONFIDENCE = 0.95
DOUBTFUL = {  # each status but "ok", in words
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
    """If some runs have the user's change, each method says whether its own do.

    If all have it, that needs saying only where they could be taken for the paper's.
    """
    runs = runs.astype({"method": str})  # a file gives a name such as "2021" back as a number
    if "extended" not in runs or not runs["extended"].any():
        return runs
    if runs["extended"].all() and Names(runs).kind != PAPER:
        return runs
    return runs.assign(method=runs["method"] + runs["extended"].astype(bool).map(EXTENSION))


def with_anarchy(runs: pd.DataFrame) -> pd.DataFrame:
    """With the planner's welfare over each other run's, for the same game and seed."""
    is_planner = runs["method"] == "social-optimum"
    if ANARCHY in runs or "welfare" not in runs or not is_planner.any():
        return runs
    welfare = runs["welfare"].where(runs["status"].isin(USABLE) & (runs["welfare"] > 0))
    games = [runs[name] for name in (*varied(runs), "seed", "extended") if name in runs]
    best = welfare.where(is_planner).groupby(games).transform("max")
    ratio = best / welfare  # it is below 1 only by a subsidy, which a planner leaves out
    return runs.assign(**{ANARCHY: ratio.mask(is_planner | (ratio < 1 - 2 * GAP))})


def main_results(runs: pd.DataFrame, names: Names) -> list[str]:
    """Those that a table shows unless it is told otherwise. A plot shows the first."""
    results = runs.columns[len(names.varied) :]
    usual = {
        PAPER: ["rsu.utility", "server.utility", "users.share"],
        CONTRACT: ["value", "information_cost"],
        GAME: [*results[results.str.startswith("utility.")][:1], "welfare"],
    }
    own = results[results.get_loc("status") + 1 :].drop(["reason", "run", "stamp"], errors="ignore")
    return [name for name in (*usual[names.kind], *own) if name in results]


def require_columns(wanted: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a result that the sweep does not have."""
    known = list(known)
    for name in (x for x in wanted if x not in known):
        needs = " It needs the method 'social-optimum' beside another." if name == ANARCHY else ""
        raise ScenarioError(unknown("column", name, known) + needs)


def means(
    runs: pd.DataFrame, by: Sequence[str], columns: Sequence[str], names: Names | None = None
) -> pd.DataFrame:
    """For each group: each column's mean, `COLUMN.ci`, the number of usable `runs`, and a `status`.

    The interval is Student's, and `COLUMN.ci` is half its width. Runs that failed or did not
    converge are left out, and the status says so.
    """
    names = names or Names(runs)
    groups, usable = [runs[name] for name in by], runs["status"].isin(USABLE)
    values = runs[list(columns)].astype(float).where(usable, axis=0)
    values = values.mask(values.abs() <= values.apply(round_off), 0.0).groupby(groups, sort=False)
    counts, statuses = values.count(), runs["status"].groupby(groups, sort=False)
    halves = values.sem() * stdtrit(counts - 1, (1 + CONFIDENCE) / 2)
    table = values.mean().join(halves.add_suffix(".ci"))
    table = table[[name + ending for name in columns for ending in ("", ".ci")]]
    table["runs"] = usable.groupby(groups, sort=False).sum()
    if "welfare" in columns and names.kind == PAPER:
        # It is left out where it is highest, which would bias the mean.
        table.loc[counts.pop("welfare") < table["runs"], ["welfare", "welfare.ci"]] = math.nan
    status = partial(_status, names)
    table["status"] = list(map(status, statuses.agg(list), counts.to_dict("index").values()))
    return table.reset_index()


def _status(names: Names, statuses: list[str], values: Mapping[str, int]) -> str:
    """From each run's status, and the number of runs with a value in each column."""
    total, usable = len(statuses), sum(map(statuses.count, USABLE))
    doubts = [f"mean of {usable} of {total} seeds"] if 0 < usable < total else []
    for name, words in DOUBTFUL.items():
        if count := statuses.count(name):
            doubts.append(words if count == total else f"{count} {words}")
    for name, count in values.items():
        if 0 < count < usable:
            doubts.append(f"{names.heading(name)}: mean of {count} of {total} seeds")
    return ", ".join(doubts) or "ok"


def with_interval(mean: float, half: float, sign: str = "±") -> str:
    """A mean and half its interval, with the digits that the interval warrants."""
    if math.isnan(mean):
        return "-"
    if not half > OBJECTIVE * abs(mean):
        return f"{mean:z.5g}"
    places = -math.floor(math.log10(half))
    if abs(mean) < 100 * 10.0**-places:
        places += 1
    if abs(places) > 6:
        return f"{mean:.5g} {sign} {half:.2g}"
    return f"{mean:z.{max(places, 0)}f} {sign} {half:.{max(places, 0)}f}"
