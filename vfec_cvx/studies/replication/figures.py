"""The paper's Figs. 3 to 10 and its comparison table: their numbers, and their pictures."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from vfec_cvx import exact, paper
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.market import price_ranges
from vfec_cvx.methods import BASELINES
from vfec_cvx.paper import contract, server, subgradient
from vfec_cvx.scenario import Scenario
from vfec_cvx.studies.replication import experiments
from vfec_cvx.studies.replication.experiments import BOTH, COEFFICIENTS, GIVEN_A, GIVEN_N
from vfec_cvx.studies.sweeps.grid import Source
from vfec_cvx.studies.sweeps.means import means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USERS = (25, 50, 75, 100, 125, 150, 175, 200)
# A figure has lines for only these values of the parameter that is not on its axis.
LINES = {"users.n": (50, 100, 200), "a": (20, 60, 100)}
ITERATIONS = 20
# For each figure of means: what is on its x and y axes, and what tells its lines apart.
CURVES = {
    "contract-resources": ("type", "contract.freq", ["users.n"]),
    "contract-payments": ("type", "contract.rent", ["users.n"]),
    "rsu-utility": ("users.n", "rsu.utility", ["a"]),
    "server-utility": ("users.n", "server.utility", ["a"]),
    "server-energy": ("a", "server.energy", ["users.n"]),
    "offloading-users": ("users.n", "users.served", ["a"]),
    "energy-schemes": ("a", "server.energy", []),
}
RIVALS = [name for name in BASELINES if name != "per-user-pricing"]
ALLOCATIONS = ("random", "uniform")
COMPARED = ("users.latency", "server.energy", "energy", "cost", "price", "users.share")
NAMES = ("convergence", *CURVES, "comparison", "trends")


def figure_data(
    scenario: Source = None,
    *,
    seeds: int = experiments.SEEDS,
    extend: Extension = None,
    jobs: int | None = None,
    progress: bool = True,
) -> dict[str, pd.DataFrame]:
    """The table behind each of the paper's result figures, by name. See docs/figures.md.

    `scenario` is by default the paper's; its number of users and its energy prices are replaced.
    The arguments are those of `sweep`, but `extend` changes the game of every method.
    Each user field must be one number or a distribution. With `extend` or a model, the figures take
    some 900 certified solves, so try two seeds first.

    The paper has no formulas for a changed game. Its lines and "convergence" are then left out,
    and the column `reason` of "comparison" says why a scheme has no answer.

    A column that ends in ".ci" is half the width of a mean's 95% interval. "convergence" follows
    the winning c-interval on the first seed, with scaled steps and with the steps as printed.
    """
    solved, *rivals = (
        experiments.experiment(scenario, {"users.n": n, "a": a}, seeds, methods, extend)
        for n, a, methods in [
            (USERS, COEFFICIENTS, BOTH),
            (GIVEN_N, COEFFICIENTS, ALLOCATIONS),
            (GIVEN_N, GIVEN_A, [name for name in RIVALS if name not in ALLOCATIONS]),
        ]
    )
    runs = experiments.observe([solved, *rivals], jobs, progress)

    first = {
        n: solved.grid.scenario(
            (USERS.index(n), COEFFICIENTS.index(GIVEN_A)), solved.grid.first_seed
        )
        for n in LINES["users.n"]
    }
    data, methods = {}, experiments.methods_with_answers(runs)
    if "paper" in methods:
        data["convergence"] = pd.concat(map(_convergence, first.values()), ignore_index=True)
    for name, (x, y, others) in CURVES.items():
        if others:
            rows = runs[runs["method"].isin(methods) & runs[others[0]].isin(LINES[others[0]])]
        else:
            rows = runs[runs["method"].isin([*methods, *ALLOCATIONS])]
            rows = rows[rows["users.n"] == GIVEN_N]
        by = ["method", *others, x]
        if x == "type":
            rows, by = experiments.by_type(rows[rows["a"] == GIVEN_A], solved), [*by, "stay"]
        data[name] = means(rows, by, [y]).sort_values(by, ignore_index=True)
    given = runs[(runs["users.n"] == GIVEN_N) & (runs["a"] == GIVEN_A)]
    given = given.assign(price=given["server.price"].fillna(given["rsu.price"]))
    table = means(given, ["method"], [*COMPARED, "welfare"]).set_index("method")
    reason = given.groupby("method")["reason"].first().where(table["runs"] == 0, "")
    table = table.assign(reason=reason).loc[[*BOTH, *RIVALS]]
    return data | {"comparison": table.reset_index()}


def plot_figure(
    name: str, data: Mapping[str, pd.DataFrame] | pd.DataFrame, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw one figure, from the result of `figure_data` or from that figure's own table.

    The name "trends" draws the result of `check_trends`.
    """
    from vfec_cvx.files.write.style import axes_or_new
    from vfec_cvx.studies.replication import figure_plots
    from vfec_cvx.studies.sweeps.sweep_plot import draw_means

    if name not in NAMES:
        raise ScenarioError(unknown("figure", name, NAMES))
    table: Any = data.get(name) if isinstance(data, Mapping) else data
    x, y, others = CURVES.get(name, ("", "", []))
    draw, needed = {
        "convergence": (figure_plots.convergence, ["iteration"]),
        "offloading-users": (figure_plots.offloading_users, [x, f"{y}.ci", *others]),
        "comparison": (figure_plots.comparison, [*COMPARED, "runs"]),
        "trends": (figure_plots.trends, ["verdict"]),
    }.get(name, (lambda ax, rows: draw_means(ax, rows, x, y, others), [x, f"{y}.ci", *others]))
    if not (isinstance(table, pd.DataFrame) and {"method", *needed} <= set(table.columns)):
        maker = "check_trends" if name == "trends" else "figure_data"
        raise ScenarioError(f"That is not the data of the figure '{name}'. Get it from vf.{maker}.")
    return draw(axes_or_new(ax), table)


def _convergence(scenario: Scenario) -> pd.DataFrame:
    """U_RSU in Algorithm 2's first iterations on the winning c-interval, and the true optimum.

    Method "paper" has scaled steps, and "printed-steps" the paper's own. A run that has stopped
    keeps its last value. `distance` is relative to where the scaled steps end.
    """
    series = {"exact": [exact.solve(scenario).rsu.utility]}
    intervals = server.intervals(scenario.server, price_ranges.served_sets(scenario))
    intervals = intervals.take(paper.solvable(intervals, scenario.fleet))
    if len(intervals.k):
        supply = contract.supply_per_eta(scenario.fleet)
        best = int(subgradient.algorithm_2(intervals, supply).utility.argmax())
        series["paper"] = subgradient.trace(intervals, best, supply, "scaled").utility.tolist()
        printed = subgradient.trace(intervals, best, supply, "printed")
        series["printed-steps"] = printed.utility.tolist()
    table = pd.DataFrame(
        [
            (method, scenario.users.n, i + 1, values[min(i, len(values) - 1)])
            for method, values in series.items()
            for i in range(ITERATIONS)
        ],
        columns=["method", "users.n", "iteration", "rsu.utility"],
    )
    limit = series.get("paper", [math.nan])[-1]
    return table.assign(distance=(table["rsu.utility"] / limit - 1).abs())
