"""Evaluating a model: its sweeps, its planner, its figures and tables, and searches around it."""

from pathlib import Path

import cvxpy as cp
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from oracles import law_games
from oracles.cases import tiny

SCENARIO = tiny([1, 2], 3, 1)
CLOUD = """
import cvxpy as cp

def extend(model, w):
    cloud = cp.Variable(nonneg=True, name="cloud")
    model.server.remove_constraint("market clears")
    model.server.add_constraint("sources", lambda v: v.own + v.bought + cloud == v.demand)
    model.server.add_cost("bill", lambda v: w * cloud)

measures = {"share": lambda eq: eq.variables["server"]["cloud"] / eq.users.freq.sum()}
"""
exec(CLOUD, cloud := {})


@pytest.fixture(scope="module")
def runs():
    options = {"extend": cloud["extend"], "measures": cloud["measures"], "jobs": 1}
    names = ["exact", "cvxpy", "social-optimum", "linear-pricing"]
    with pytest.warns(UserWarning, match="'linear-pricing' cannot honour"):
        return vf.sweep(SCENARIO, {"extend.w": [1, 2], "users.delta": 1}, methods=names, **options)


def welfare(game):
    return vf.sweep(game, methods="social-optimum", jobs=1).iloc[0]


def test_a_sweep_measures_the_rules_and_counts_their_costs(runs):
    mine = runs[runs["method"].isin(["cvxpy", "social-optimum"])]
    assert (mine["variables.cloud"] > 1).all()
    assert mine["costs.bill"].tolist() == pytest.approx(mine["extend.w"] * mine["variables.cloud"])
    demand = mine["server.own"] + mine["server.bought"] + mine["variables.cloud"]
    assert mine["share"].tolist() == pytest.approx(mine["variables.cloud"] / demand)
    rent = mine["fleet.utility"] + mine["fleet.energy"]
    outlay = mine["server.energy"] + rent + mine["costs.bill"]
    assert mine["cost"].tolist() == pytest.approx(outlay / demand)
    assert runs.loc[runs["method"] == "exact", ["share", "costs.bill"]].isna().all(axis=None)


def test_a_legend_says_which_curves_have_the_change(runs):
    ax = vf.plot_sweep(runs, "welfare", ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "Equilibrium, without extension",
        "Equilibrium, with extension",
        "Social optimum, with extension",
    ]
    assert ax.get_xlabel() == "w"
    (line,) = vf.plot_sweep(runs, "price of anarchy", ax=Figure().subplots()).lines
    by_method = runs.pivot(index="extend.w", columns="method", values="welfare")
    assert line.get_ydata() == pytest.approx(by_method["social-optimum"] / by_method["cvxpy"])


def test_a_table_has_no_raw_headers_constant_columns_or_empty_rows(runs):
    comment, *table = vf.sweep_to_latex(runs, ["rsu.utility", "users.share", "share"]).split("\n")[
        1:
    ]
    assert r"w & Method & RSU utility & share \\" in table
    assert "Share of users served: 1." in comment
    assert not [row for row in table if "Linear" in row]


def test_the_command_takes_measures_from_the_file_and_an_earlier_releases_rows(vfec):
    Path("cloud.py").write_text(CLOUD)
    command = "sweep --extend cloud.py --vary users.n=2 --vary extend.w=1,2 --jobs 1 --out a.csv"
    run = vfec(*command.split(), "--y", "share", "--latex", "a.tex", "--plot", "a.png")
    assert (run.status, "cvxpy" in run.out) == (0, True)
    assert pd.read_csv("a.csv")["share"].between(0, 1).all()
    assert vfec("show", "a.csv", "--latex", "b.tex").status == 0
    assert "rsu.utility" not in Path("a.tex").read_text() + Path("b.tex").read_text()
    Path("cloud.py").write_text(CLOUD.replace("/ eq", "* eq"))
    assert "holds another sweep" in vfec(*command.split()).err


def test_a_measure_that_fails_costs_only_its_cell():
    with pytest.warns(UserWarning, match="'typo' has no value: AttributeError"):
        runs = vf.sweep(SCENARIO, measures={"typo": lambda eq: eq.srever, "c": lambda eq: 1})
    assert runs[["status", "c"]].iloc[0].tolist() == ["ok", 1]
    for measures in ({"welfare": len}, {"a": 1}, [len], {"=a": len}):
        with pytest.raises(vf.ScenarioError, match="measure"):
            vf.sweep(SCENARIO, measures=measures)


def test_a_file_is_not_resumed_under_another_law(tmp_path):
    model = vf.Model(SCENARIO)
    model.users.utility = vf.utilities.all_or_nothing(size=2)
    first = vf.sweep(model, out=tmp_path / "a.csv")
    model.users.utility = vf.utilities.all_or_nothing(size=2)
    assert vf.sweep(model, out=tmp_path / "a.csv").equals(first)
    model.users.utility = vf.utilities.all_or_nothing(size=3)
    with pytest.raises(vf.ScenarioError, match="holds another sweep"):
        vf.sweep(model, out=tmp_path / "a.csv")


def test_the_planner_pays_a_carbon_cost_and_ignores_a_price_cap():
    model = vf.Model(SCENARIO)
    model.server.add_constraint("cap", lambda v: v.price <= 5)
    assert welfare(model)["welfare"] == welfare(SCENARIO)["welfare"]
    model.server.add_cost("carbon", lambda v: 2 * v.energy)
    dearer = welfare(SCENARIO.replace({"server.capacitance": 3}))
    assert (row := welfare(model))["welfare"] == pytest.approx(dearer["welfare"], rel=1e-9)
    assert row["reason"] == "A planner has no prices, and leaves out the server's constraint 'cap'."


def test_the_planner_follows_rules_on_the_fleet_and_on_each_user():
    model = vf.Model(SCENARIO)
    model.rsu.add_constraint("cap", lambda v: v.freq <= 0.5)
    smaller = welfare(SCENARIO.replace({"fleet.capacity": 0.5}))
    assert welfare(model)["welfare"] == pytest.approx(smaller["welfare"], rel=1e-9)
    model.server.add_constraint("floor", lambda v: v.user_freq >= 4.5)
    floored = SCENARIO.replace({"fleet.capacity": 0.5, "users.min_purchase": 4.5})
    assert welfare(model)["welfare"] == pytest.approx(welfare(floored)["welfare"], rel=1e-9)
    model.rsu.add_cost("licence", lambda v: 1e4)
    alone = floored.replace({"fleet.capacity": 0})
    assert welfare(model)["welfare"] == pytest.approx(welfare(alone)["welfare"], abs=1e-9)


def test_no_row_beats_the_planner_where_rents_do_not_cancel():
    model = vf.Model(SCENARIO)
    model.vehicles.reward, model.users.utility = cp.sqrt, vf.utilities.rational()
    table = vf.baselines(model)
    assert table["welfare"].idxmax() == "social-optimum"
    assert table.loc["per-user-pricing", "status"] == "ok"
    assert "the users' rational utility" in table.loc["uniform", "reason"]


@pytest.mark.parametrize("reward", [lambda p: 2 * p, lambda p: p + cp.sqrt(p)])
def test_a_reward_that_outgrows_the_rent_leaves_a_planner_no_optimum(reward):
    model = vf.Model(vf.paper_scenario(3))
    model.vehicles.reward = reward
    row = vf.baselines(model).loc["social-optimum"]
    assert row["status"] != "ok"
    assert "reward rises faster than the rent" in row["reason"]


# 61 and 349 buy round-off. In 17, 25 and 239 a rent adds welfare; 239 has no user to serve.
@pytest.mark.parametrize("seed", [*range(16, 26), 61, 239, 349])
@pytest.mark.slow
def test_the_planner_matches_a_brute_force_with_each_law(seed):
    assert law_games.planner_faults(seed) == []


def test_per_user_pricing_is_a_row():
    model = vf.Model(SCENARIO)
    model.server.pricing = "per-user"
    table = vf.baselines(SCENARIO)
    row = table.loc["per-user-pricing"]
    assert row["rsu.utility"] == model.solve().rsu.utility != vf.solve(SCENARIO).rsu.utility
    for name in table.index.difference(["exact", "cvxpy", "paper"]):
        with pytest.raises(vf.ScenarioError, match=rf"vf.baselines\(game\).loc\['{name}'\]"):
            vf.solve(SCENARIO, method=name)


def test_an_equilibrium_draws_itself():
    result = vf.solve(SCENARIO)
    assert result.plot(ax=Figure().subplots()).patches[0].get_height() == result.rsu.utility
    bars = result.plot("rent", Figure().subplots()).patches
    assert [bar.get_height() for bar in bars] == result.contract.rent.tolist()


def test_a_search_keeps_to_its_ranges_and_hands_on_the_extensions_argument():
    @vf.claim
    def small(scenario, w):
        return bool(scenario.server.capacity + w < 11.3)

    vary = {"server.capacity": (5.25, 7.75), "extend.w": (2, 6)}
    found = vf.search(small, around=SCENARIO, vary=vary, extend=cloud["extend"])
    capacity, w = found.scenario["server"]["capacity"], found.arguments["w"]
    assert (5.25 <= capacity <= 7.75, 2 <= w <= 6, capacity + w >= 11.3) == (True,) * 3
    assert vf.Scenario.from_dict(found.scenario).users == SCENARIO.users
    assert max(len(f"{capacity:g}"), len(f"{w:g}")) <= 4


def test_a_search_around_a_scenario_proves_the_papers_fault(vfec):
    vfec("init", "start.toml")
    ranges = "--vary users.n=2:6 --vary server.capacity=5:8"
    run = vfec(*f"search proposition-1 --around start.toml {ranges} --out a.toml".split())
    assert "Confirmed in exact arithmetic" in run.out
    assert 2 <= vf.load("a.toml").users.n <= 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"around": SCENARIO}, "give the ranges"),
        ({"vary": {"server.capacity": (1, 2)}}, "as `around`"),
        ({"around": SCENARIO, "vary": {"server.capcity": (1, 2)}}, "Did you mean"),
        ({"around": SCENARIO, "vary": {"server.capacity": (2, 1)}}, "is empty"),
        ({"around": SCENARIO, "vary": {"server.capacity": (-1, 1)}}, "at least 0"),
        ({"around": SCENARIO, "vary": {"server.capacity": 3}}, "needs a range"),
        ({"around": SCENARIO, "vary": {"extend.w": (1, 2)}}, "Give an extension"),
        ({"extend": cloud["extend"]}, "cannot be called"),
    ],
)
def test_a_bad_search(options, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.search("theorem-1", **options)


def test_validating_an_own_claim_prints_nothing_about_the_paper():
    report = vf.validate(SCENARIO, claims=[vf.claim("mine")(lambda scenario: True)], only="mine")
    assert not [word for word in ("paper", "misprint", "c-interval") if word in repr(report)]


@pytest.mark.parametrize("method", ["exact", "cvxpy"])
def test_the_note_names_why_nothing_is_traded(method):
    task = {"data": "500 kB", "cycles": "1 Gcycle", "deadline": "500 ms", "rate": "20 Mbit/s"}
    scenario = vf.paper_scenario().replace({f"users.{name}": x for name, x in task.items()})
    (note,) = vf.solve(scenario, method).notes
    assert "no less than 124.9 GHz" in note
    assert "No user pays more than 0.08889" in note
    assert "raise the sensitivity" in note
    small = SCENARIO.replace({"server.capacity": 0, "fleet.capacity": 0.1})
    assert "2 GHz, but the vehicles have 1 GHz" in vf.solve(small, method).notes[0]


def test_a_baseline_says_when_the_server_alone_is_not_settled():
    model = vf.Model(vf.paper_scenario(3))
    model.server.pricing = "per-user"
    schemes = ["server-alone", "cloud", "social-optimum"]
    model.users.utility = vf.utilities.delay()
    with pytest.warns(UserWarning, match="Not converged"):
        runs = vf.sweep(model, methods=schemes, max_solves=0, jobs=1, progress=False)
    assert runs["status"].tolist() == ["unconverged"] * 3
