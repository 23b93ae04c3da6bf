"""When Algorithm 3 is right: draw the manual's map, and test the condition that it states.

python -m validation.algorithm_3_map
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import vfec_cvx as vf
from validation.measure import check, finish
from vfec_cvx.files.write import style
from vfec_cvx.paper.contract import menu_for_supply
from vfec_cvx.verify.families import random_scenario

USERS, CAPACITANCES = np.arange(10, 301, 10), np.geomspace(1e-5, 1e-1, 33)
GAMES = 3000


def promised_share(scenario):
    """What Algorithm 3 promises the RSU, over the true optimum. NaN if nothing is traded."""
    promise, optimum = (vf.solve(scenario, method).rsu.utility for method in ("paper", "exact"))
    return promise / optimum if optimum else np.nan


def never_holds_its_price(scenario):
    """H ≤ min(T_N / 2k_e, f_e^max): the server buys nothing once its price has risen to P_N."""
    users, server = scenario.users, scenario.server
    able = users.reserve_price > 0
    if not able.any():
        return False
    lowest, urgency = users.reserve_price[able].min(), users.urgency[able].sum()
    baseline = users.baseline[able].sum()
    return urgency / lowest - baseline <= server.own_limit(lowest**2 * baseline / urgency)


def has_regular_menu(scenario):
    """Theorem 2's menu for the equilibrium's order rises, and is within the vehicles' capacity."""
    best = vf.solve(scenario)
    published = menu_for_supply(scenario.fleet, best.server.bought)
    promised = vf.solve(scenario, "paper").contract.freq
    is_optimal = np.allclose(published.freq, best.contract.freq, rtol=1e-6)
    return is_optimal and promised.max() < np.min(scenario.fleet.capacity)


def meets_condition(scenario):
    return never_holds_its_price(scenario) and has_regular_menu(scenario)


def paper_game(users, capacitance):
    both = {"server.capacitance": capacitance, "fleet.capacitance": capacitance}
    return vf.paper_scenario(int(users)).replace(both)


def draw(shares, condition):
    figure = Figure(figsize=(6.4, 4.0), layout="constrained")
    ax = figure.subplots()
    cells = ax.pcolormesh(CAPACITANCES, USERS, shares, vmin=0.3, vmax=1, cmap="Blues_r")
    figure.colorbar(cells, label="Algorithm 3's promise over the true optimum")
    rows, columns = np.nonzero(condition)
    ax.plot(CAPACITANCES[columns], USERS[rows], ".", color="0.35", ms=2.5)
    ax.plot(1e-2, 100, "*", color=style.PAPER, mec="white", ms=15)
    marks = [
        Line2D([], [], ls="", marker=".", color="0.35", label="The condition holds"),
        Line2D([], [], ls="", marker="*", color=style.PAPER, ms=11, label="Our default"),
    ]
    ax.legend(handles=marks, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    ax.set(xscale="log", xlabel="Capacitance k of the server and the vehicles", ylabel="Users")
    figure.savefig(Path(__file__).parents[1] / "docs/images/algorithm-3.png", dpi=150)


if __name__ == "__main__":
    games = [[paper_game(n, k) for k in CAPACITANCES] for n in USERS]
    shares = np.array([list(map(promised_share, row)) for row in games])
    condition = np.array([list(map(meets_condition, row)) for row in games])
    draw(shares, condition)
    is_right = np.abs(shares - 1) < 1e-6
    print(
        f"Of {shares.size} cells, {is_right.sum()} are right; {condition.sum()} meet the condition."
    )
    print(f"The promise is from {np.nanmin(shares):.2f} to {np.nanmax(shares):.2f} of the optimum.")
    check("cells that meet it and are wrong", (condition & ~is_right).sum(), at_most=0)

    families = ["paper-like", "small", "mixed"]
    drawn = (random_scenario(families[seed % 3], [seed, 23]) for seed in range(GAMES))
    games = [game.replace({"users.delta": 1}) for game in drawn]
    meeting = list(filter(meets_condition, games))
    print(f"Of {GAMES:,} random games with δ = 1, {len(meeting):,} meet it.")
    wrong = sum(abs(promised_share(game) - 1) > 1e-6 for game in meeting)
    check("of those, wrong", wrong, at_most=0)
    finish()
