"""The trends that the paper's text reports, tested over seeds and over what it leaves unstated."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr
from scipy.stats import false_discovery_control

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.basics.values import Array
from vfec_cvx.studies.measures import USABLE
from vfec_cvx.studies.replication import experiments
from vfec_cvx.studies.replication.experiments import BOTH, COEFFICIENTS, CONTRACT, GIVEN_A, GIVEN_N
from vfec_cvx.studies.sweeps.grid import Source
from vfec_cvx.studies.sweeps.means import CONFIDENCE

USERS = (50, 100, 150, 200)
RISES, FALLS = 1, -1


class Trend(NamedTuple):
    """`measure` moves in `direction` along a parameter, or on leaving a baseline for the game."""

    figure: str
    statement: str
    measure: str
    direction: int
    along: str


CONVERGES = "Algorithm 2 converges (scaled steps)"
TRENDS = (
    Trend("Fig. 4", "Rented compute rises with N", "contract.freq", RISES, "users.n"),
    Trend("Fig. 4", "Rented compute rises with type", "contract.freq", RISES, "type"),
    Trend("Fig. 5", "Rent rises with N", "contract.rent", RISES, "users.n"),
    Trend("Fig. 5", "Rent rises with type", "contract.rent", RISES, "type"),
    Trend("Fig. 6", "RSU utility rises with N", "rsu.utility", RISES, "users.n"),
    Trend("Fig. 6", "RSU utility falls with a", "rsu.utility", FALLS, "a"),
    Trend("Fig. 7", "Server utility rises with N", "server.utility", RISES, "users.n"),
    Trend("Fig. 7", "Server utility falls with a", "server.utility", FALLS, "a"),
    Trend("Fig. 8", "Server energy rises with N", "server.energy", RISES, "users.n"),
    Trend("Fig. 8", "Server energy falls with a", "server.energy", FALLS, "a"),
    Trend("Fig. 8", "Share bought rises with a", "share bought", RISES, "a"),
    Trend("Fig. 9", "Users' price rises with a", "server.price", RISES, "a"),
    Trend("Fig. 9", "Offloading falls with a", "users.served", FALLS, "a"),
    Trend("Fig. 10", "Less server energy than RAS", "server.energy", FALLS, "random"),
    Trend("Fig. 10", "Less server energy than UAS", "server.energy", FALLS, "uniform"),
    Trend("Table II", "Less delay than the server alone", "users.latency", FALLS, "server-alone"),
    Trend("Table II", "Less energy than the server alone", "energy", FALLS, "server-alone"),
    Trend("Table II", "Lower price than the server alone", "server.price", FALLS, "server-alone"),
    Trend("Table II", "Less delay than with a cloud", "users.latency", FALLS, "cloud"),
    Trend("Table II", "Lower price than with a cloud", "server.price", FALLS, "cloud"),
)
RIVALS = ("random", "uniform", "server-alone", "cloud")


def check_trends(
    scenario: Source = None,
    *,
    k: float | Iterable[float] = (1e-4, 1e-3, 1e-2, 1e-1),
    vehicles: float | Iterable[float] = (100, 300, 1000, 3000),
    seeds: int = experiments.SEEDS,
    extend: Extension = None,
    jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Judge each trend, for both methods, at each capacitance `k` and number of `vehicles`.

    The other arguments are those of `figure_data`. See docs/figures.md.

    N goes from 50 to 200 by 50, and a from 20 to 100 by 20. Contracts are judged at a = 60, and
    baselines at N = 100, where a step is the change from the baseline to the game at one a. The
    false discovery rate over a trend's steps is held to 5%, and a change of less than one part in
    a million counts as none.

    Returns
    -------
    pandas.DataFrame
        A row for each trend, method, k and fleet size. Of the `steps` compared, `agree` and
        `disagree` count those that go significantly with and against the statement, and give the
        `verdict`. `steady` is the share of seeds on which no step goes against it, and
        `infeasible` the share of the method's runs whose prediction breaks a constraint.
    """
    vary = {"k": k, "vehicles": vehicles, "users.n": USERS, "a": COEFFICIENTS}
    solved = experiments.experiment(scenario, vary, seeds, BOTH, extend)
    rivals = experiments.experiment(scenario, vary | {"users.n": GIVEN_N}, seeds, RIVALS, extend)
    runs = experiments.observe([solved, rivals], jobs, progress)
    own, bought = runs["server.own"].astype(float), runs["server.bought"].astype(float)
    runs["share bought"] = bought / (own + bought)

    methods = experiments.methods_with_answers(runs)
    rows = defaultdict(list)  # by statement and method
    for (capacitance, size), here in runs.groupby(["k", "vehicles"]):
        usable = here[here["status"].isin(USABLE)]
        types = experiments.by_type(usable[usable["a"] == GIVEN_A], solved)
        infeasible = (here["status"] == "infeasible").groupby(here["method"]).mean()
        verdicts = {}
        if "paper" in methods:
            verdicts["Fig. 3", CONVERGES, "paper"] = _convergence(here[here["method"] == "paper"])
        for trend, method in product(TRENDS, methods):
            changes = _changes(types if trend.measure in CONTRACT else usable, trend, method)
            verdicts[trend.figure, trend.statement, method] = judge(changes)
        for (figure, statement, method), verdict in verdicts.items():
            head = {"figure": figure, "statement": statement, "method": method}
            setting = {"k": capacitance, "vehicles": size, "infeasible": infeasible[method]}
            rows[statement, method].append(head | setting | verdict)
    return pd.DataFrame(chain(*rows.values()))


def judge(changes: Array) -> dict[str, Any]:
    """The verdict on changes that should be positive: a row for each step, a column for each seed.

    Each step gets a t-test over its seeds, and the false discovery rate of all is held to 5%.
    NaN marks a change that could not be measured.
    """
    seeds = (~np.isnan(changes)).sum(axis=1)
    changes, seeds = changes[seeds >= 2], seeds[seeds >= 2]
    mean = np.nanmean(changes, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.abs(mean) * np.sqrt(seeds) / np.nanstd(changes, axis=1, ddof=1)
    moves = mean != 0
    p_values = false_discovery_control(2 * stdtr(seeds[moves] - 1, -t[moves]))
    clear = mean[moves][p_values < 1 - CONFIDENCE]
    agree, disagree = int((clear > 0).sum()), int((clear < 0).sum())
    if agree or disagree:
        verdict = "mixed" if agree and disagree else "holds" if agree else "fails"
    else:
        verdict = "flat" if changes.size and not np.nan_to_num(changes).any() else "inconclusive"
    steady = (changes >= 0).any(axis=0) & ~(changes < 0).any(axis=0)
    return {
        "verdict": verdict,
        "steps": len(changes),
        "agree": agree,
        "disagree": disagree,
        "steady": float(steady.mean()) if changes.size else np.nan,
    }


def _changes(runs: pd.DataFrame, trend: Trend, method: str) -> Array:
    """Each step's change on each seed, signed so that the statement says it is positive."""
    against_rival = trend.along in RIVALS
    along = "method" if against_rival else trend.along
    runs = runs[runs["method"].isin([method, trend.along])]
    fixed = [name for name in ("users.n", "a", "type") if name in runs and name != along]
    values = runs.set_index([*fixed, "seed", along])[trend.measure].astype(float).unstack(along)
    if against_rival:
        values = values.reindex(columns=[trend.along, method])
    steps = [
        (values[after] - values[before])
        .mask(np.isclose(values[after], values[before], rtol=OBJECTIVE, atol=0), 0.0)
        .unstack("seed")
        for before, after in _pairs(list(values.columns))
        if len(values)
    ]
    return trend.direction * pd.concat(steps).to_numpy() if steps else np.empty((0, 0))


def _pairs(values: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Neighbours, and the two ends: a slow trend may show only there."""
    yield from pairwise(values)
    if len(values) > 2:
        yield values[0], values[-1]


def _convergence(runs: pd.DataFrame) -> dict[str, Any]:
    """Fig. 3 reports no trend but a fact, so each run is a step, and one failure counts."""
    settled = runs["status"].isin(USABLE)
    return {
        "verdict": "holds" if settled.all() else "mixed" if settled.any() else "fails",
        "steps": len(runs),
        "agree": int(settled.sum()),
        "disagree": int((~settled).sum()),
        "steady": float(settled.groupby(runs["seed"]).all().mean()),
    }
