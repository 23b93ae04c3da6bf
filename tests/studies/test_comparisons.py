"""Ours against theirs: the baselines and an author's formula, for each kind of model."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import vfec_cvx as vf
from oracles import known_games as known
from oracles import stated_baselines
from vfec_cvx.studies import game_schemes

slow = pytest.mark.slow


def hiring(count=(6, 5, 4), cost=(3, 2, 1), outside=0):
    problem = vf.Screening(count, outside=outside)
    problem.add_term("work", lambda x: -(x**2), weight=cost)
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
    return problem


def first_best(problem):
    work = problem.weight["work"] ** (-2 / 3)
    return {"work": work, "pay": problem.weight["work"] * work**2}


def under(problem, **formulas):
    solutions = {"Theirs": vf.Solution(**formulas)}
    return vf.sweep(problem, methods=[], solutions=solutions, progress=False).iloc[0]


def test_a_contracts_baselines():
    table = vf.baselines(hiring())
    assert list(table.index) == ["cvxpy", "complete-information", "one-item", "linear-pricing"]
    known_values = [table.loc["cvxpy", "first_best"], 31.201257, 28.541448]
    assert list(table["value"][1:]) == pytest.approx(known_values)


def test_linear_pricing_asks_for_its_money():
    row = vf.baselines(hiring(), money="rent").loc["linear-pricing"]
    assert (row["status"], "money=" in row["reason"]) == ("not applicable", True)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_baselines_against_brute_force(seed):
    assert max(stated_baselines.errors(seed).values()) < 1e-6


def test_each_type_takes_the_item_that_it_likes_best():
    row = under(hiring(), menu=first_best)
    assert row["value"] == pytest.approx(31.201257)  # all take the first
    assert row["reason"] == "Type 2 takes item 1. Type 3 takes item 1."
    row = under(hiring(outside=0.1), menu=first_best)
    assert row["value"] == pytest.approx(31.201257 * 9 / 15)
    assert row["reason"].endswith("Type 1 declines.")
    assert under(hiring(), menu=lambda problem: problem.solve())["value"] == pytest.approx(
        33.545099
    )


def test_a_formula_that_breaks_a_budget_is_marked():
    problem = hiring()
    problem.add_constraint("budget", lambda v: v.count @ v.pay <= 1)
    assert under(problem, menu=first_best)["status"] == "infeasible"


def test_a_games_price_of_anarchy():
    table = vf.baselines(known.contest())
    best, real = 10 * np.log(10) - 9, 10 * np.log(10 / 3) - 28 / 9
    assert list(table["welfare"]) == pytest.approx([real, best])
    assert table.loc["equilibrium", "price of anarchy"] == pytest.approx(best / real)
    assert table.loc["social-optimum", "reason"] == "Certified."
    assert table.loc["social-optimum", ["utility.platform", "values.reward"]].isna().all()


def test_the_followers_reply_as_they_really_would():
    """The usual formula counts on a total of R / 4, and so chooses R = 6. It gets R / 3."""
    for formulas in ({"reply": known.usual_efforts}, {"choice": lambda v: {"reward": 6}}):
        row = under(known.contest(), **formulas)
        assert row["utility.platform"] == pytest.approx(10 * np.log(3) - 6)


def test_formulas_in_the_papers_game():
    scenario = vf.paper_scenario(n_users=4)
    eq = vf.solve(scenario)
    same = under(scenario, rsu_price=lambda _: eq.rsu.price, contract=lambda *_: eq.contract)
    assert (same["status"], same["rsu.utility"]) == ("ok", pytest.approx(eq.rsu.utility))
    dearer = under(scenario, rsu_price=lambda _: 20)
    assert dearer["server.bought"] == pytest.approx(vf.respond(scenario, 20).server.bought)
    unpaid = under(scenario, contract=lambda *_: {"freq": eq.contract.freq, "rent": 0})
    assert (unpaid["status"], unpaid["reason"]) == ("infeasible", "It breaks 'supply'.")


def random_contest(seed, workers=2):
    return known.contest(np.random.default_rng(seed).uniform(1, 2, workers))


def random_hiring(seed, workers=2):
    return hiring(np.random.default_rng(seed).integers(1, 9, workers), range(workers, 0, -1))


def random_model(seed, workers=2):
    model = vf.Model(vf.paper_scenario(workers, seed))
    model.server.add_constraint("cap", lambda v: v.price <= 20)
    return model


KINDS = [
    (
        random_contest,
        "utility.platform",
        lambda eq: eq.lower_bound,
        {"choice": lambda v: {"reward": 3}},
    ),
    (random_hiring, "value", lambda menu: menu.value, {"menu": first_best}),
    (random_model, "rsu.utility", lambda eq: eq.rsu.utility, {"rsu_price": lambda _: 5}),
]


@slow
@pytest.mark.parametrize(("make", "column", "value", "formulas"), KINDS)
def test_random_instances_on_workers_on_dask_and_resumed(make, column, value, formulas, tmp_path):
    from distributed import LocalCluster

    def sweep(formulas=formulas, **options):
        solutions = {"Theirs, 2020": vf.Solution(**formulas)}
        return vf.sweep(
            make, {"workers": [3]}, seeds=2, solutions=solutions, progress=False, **options
        )

    runs = sweep(jobs=1, out=(path := tmp_path / "runs.csv"))
    assert runs[column][2] == pytest.approx(value(make(1, 3).solve()), rel=1e-4)
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(b"Theirs")])
    pd.testing.assert_frame_equal(sweep(jobs=2, out=path), runs)
    assert path.read_bytes() == whole
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        pd.testing.assert_frame_equal(sweep(scheduler=cluster.scheduler_address), runs)
    with pytest.raises(vf.ScenarioError, match="holds another sweep"):
        sweep({name: lambda *_: None for name in formulas}, out=path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vf.sweep(known.contest(), {"wroth": [1]}), "Did you mean 'worth'"),
        (lambda: vf.sweep(known.contest(), seeds=3), r"make\(seed\)"),
        (lambda: vf.sweep(known.contest(), methods="one-item"), "equilibrium, social-optimum"),
        (lambda: vf.sweep(hiring(), solutions={"cvxpy": vf.Solution(menu=first_best)}), "Rename"),
        (lambda: vf.sweep(hiring(), solutions={"x": first_best}), "Wrap your function"),
        (
            lambda: vf.sweep(known.contest(), solutions={"x": vf.Solution(menu=first_best)}),
            "for a Screening",
        ),
        (lambda: vf.sweep(lambda n: hiring()), "missing 1 required"),
        (lambda: vf.baselines(hiring(), gap=0.1), "gap has no effect on a Screening"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(vf.ScenarioError, match=message):
        call()


def test_a_type_that_declines_is_no_straggler():
    problem = hiring(count=(1, 1, 1))
    problem.maximize(lambda v: 100 - 20 * cp.max(cp.inv_pos(v.work)) - v.count @ v.pay)
    problem.add_constraint("floor", lambda v: v.work >= 0.5)
    row = under(problem, menu=lambda _: {"work": [0.1, 1, 1], "pay": [0, 2, 2]})
    assert (row["value"], row["status"]) == (76, "infeasible")
    assert row["reason"] == "The value is that of the types who stay. Type 1 declines."


def flat(pay, work=0.5):
    return lambda _: {"work": work, "pay": pay}


@pytest.mark.parametrize(
    ("rule", "status"),
    [
        (lambda v: v.work[1] >= 0.6, "infeasible"),
        (lambda v: v.work[0] >= 0.6, "ok"),
        (lambda v: v.pay[1] <= 1, "ok"),
        (lambda v: [v.work <= np.ones(3), v.work >= 0.4], "ok"),
        (lambda v: cp.max(cp.inv_pos(v.work)) <= 2, "ok"),
        (lambda v: cp.max(cp.inv_pos(v.work)) <= 1.5, "infeasible"),
        (lambda v: np.eye(3) @ v.work >= 0.5, "ok"),
        (lambda v: v.count @ v.work >= 7, "infeasible"),
        (lambda v: sum(v.pay[m] for m in range(3)) <= 1, "infeasible"),
    ],
)
def test_the_types_keep_their_places_when_one_declines(rule, status):
    problem = hiring()
    problem.add_constraint("rule", rule)
    row = under(problem, menu=flat(pay=[0.55, 0.55, 1.4], work=[0.5, 0.5, 1]))
    assert (row["status"], row["reason"].endswith("Type 1 declines.")) == (status, True)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (lambda v: v.count @ (np.array([9, 10, 11]) - cp.inv_pos(v.work) - v.pay), 70.6),
        (lambda v: v.count[:2] @ (10 - cp.inv_pos(v.work[:2])) - v.count @ v.pay, 34.6),
        (lambda v: cp.sum(10 - cp.multiply([1, 2, 3], cp.inv_pos(v.work - 0.25))), 0),
    ],
)
def test_an_objective_with_delays_skips_just_the_type_that_declines(objective, value):
    problem = hiring()
    problem.maximize(objective)
    row = under(problem, menu=flat(pay=0.6))
    assert (row["value"], row["status"]) == (pytest.approx(value), "infeasible")


def test_a_type_that_declines_does_not_finish_in_no_time():
    problem = vf.Screening([6, 5, 4])
    problem.add_term("time", lambda t: -cp.inv_pos(t), weight=[3, 2, 1])
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (10 - v.time - v.pay))
    row = under(problem, menu=lambda _: {"time": 2, "pay": 1.1})
    assert (row["value"], row["status"]) == (pytest.approx(9 * 6.9), "infeasible")
    with pytest.warns(UserWarning, match="Every type declines"):
        assert under(problem, menu=lambda _: {"time": 2, "pay": 0.1})["status"] == "failed"


def test_a_type_that_declines_has_its_outside_option():
    problem = hiring(outside=[0, 1, 0])
    problem.maximize(lambda v: v.count @ v.utility)
    assert under(problem, menu=flat(pay=0.8))["value"] == pytest.approx(6 * 0.05 + 5 + 4 * 0.55)


def test_a_huge_item_does_not_hide_a_small_loss():
    problem = hiring(count=[1000, 1, 1], cost=[100, 1, 0.001])
    items = problem.solve().items
    row = under(problem, menu=flat(pay=items["pay"] * [0, 1, 1], work=items["work"]))
    assert row["reason"] == "Type 1 declines."


@pytest.mark.parametrize(
    "cap",
    [
        lambda v: v.work <= 0.4,
        lambda v: [v.work[m] <= 0.4 for m in range(3)],
        lambda v: cp.max(v.work) <= 0.4,
        lambda v: cp.norm(v.work, "inf") / 0.4 <= 1,
        lambda v: np.eye(3) @ v.work <= 0.4,
        lambda v: v.work <= np.array([np.inf, 0.4, 0.4]),
        lambda v: v.work[:0:-1] <= 0.4,  # it does not bind the first type
    ],
)
def test_linear_pricing_takes_a_cap_however_it_is_written(cap):
    problem = hiring()
    problem.add_constraint("cap", cap)
    rate = np.linspace(1, 3, 20001)[:, None]
    work = np.minimum(rate / [6, 4, 2], 0.4)
    best = ((4 * np.sqrt(work) - rate * work) @ problem.count).max()
    row = vf.sweep(problem, methods="linear-pricing", progress=False).iloc[0]
    assert row["value"] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("values", [[2e9], "2e9", "2e9:4e9:2e9"])
def test_a_function_gets_floats_as_floats(values):
    def state(freq):
        return hiring(cost=np.array([30, 20, 10]) * freq**2 * 1e-19)

    runs = vf.sweep(state, {"freq": values}, progress=False, jobs=1)
    assert runs["value"][0] == pytest.approx(state(2e9).solve().value)


def test_whole_numbers_stay_whole_and_entries_move_together():
    runs = vf.sweep(random_hiring, {"workers": "2:3:1", "count[0]+count[1]": [5]}, progress=False)
    assert runs["value"][0] == pytest.approx(hiring([5, 5], [2, 1]).solve().value)


WORTH = np.array([9.0, 6.0, 4.0])


@pytest.mark.parametrize(
    "payments",
    [
        lambda price, x: (price * cp.sum(x), price * x),
        lambda price, x: (price * (WORTH @ x), price * cp.multiply(WORTH, x)),
        lambda price, x: (0.7 * price * cp.sum(x) + 0.3 * price * cp.sum(x), price * x),
        lambda price, x: (cp.sum(x) * cp.inv_pos(price), x * cp.inv_pos(price)),
    ],
)
def test_a_price_without_a_bound_is_no_gain_to_a_planner(payments):
    price, x = cp.Variable(nonneg=True, name="price"), cp.Variable(3, nonneg=True, name="x")
    income, bills = payments(price, x)
    game = vf.Game()
    game.add_player("seller", 1, price, income - cp.sum(x))
    game.add_players("user", 2, x, cp.multiply(WORTH, cp.log1p(x)) - bills)
    row = vf.sweep(game, methods="social-optimum", progress=False).iloc[0]
    assert (row["welfare"], row["reason"]) == (
        pytest.approx(WORTH @ np.log(WORTH) - 16),
        "Certified.",
    )


def test_a_price_that_matters_only_in_a_narrow_band_is_kept():
    price, x = cp.Variable(bounds=[0, 99], name="price"), cp.Variable(bounds=[0, 1], name="x")
    game = vf.Game()
    game.add_player("seller", 1, price, price * x + cp.pos(1 - 10 * cp.abs(price - 50)))
    game.add_player("user", 2, x, x - price * x)
    row = vf.sweep(game, methods="social-optimum", progress=False).iloc[0]
    assert row["welfare"] == pytest.approx(2)


def planners_welfare(quality=lambda _: 1, charge=lambda x: x, place=(0, 1)):
    price, x = cp.Variable(bounds=[0.1, 10], name="price"), cp.Variable(2, nonneg=True, name="x")
    where, game = cp.Variable(bounds=list(place), name="place"), vf.Game()
    game.add_player("seller", 1, [price, where], price * cp.sum(charge(x)) - cp.sum(x))
    benefit = quality(where) * cp.multiply([9, 4], cp.log1p(x))
    game.add_players("user", 2, x, benefit - price * charge(x))
    return vf.sweep(game, methods="social-optimum", progress=False).iloc[0]["welfare"]


def test_a_choice_that_matters_only_near_one_place_is_no_price():
    welfare = planners_welfare(
        lambda q: 0.5 + 0.5 * cp.exp(-(((q - 500) / 20) ** 2)), place=(0, 1000)
    )
    assert welfare == pytest.approx(9 * np.log(9) + 4 * np.log(4) - 11)


def test_a_payment_that_cancels_keeps_its_domain():
    assert planners_welfare(charge=lambda x: cp.inv_pos(2 - x)) == pytest.approx(13 * np.log(3) - 4)


def test_own_variables_get_no_arbitrary_values_where_a_type_declines():
    problem, slowest = hiring(), cp.Variable(name="slowest")
    problem.maximize(lambda v: -slowest - v.count @ v.pay)
    problem.add_constraint("delay", lambda v: cp.inv_pos(v.work) <= slowest)
    assert under(problem, menu=flat(pay=0.8))["value"] == pytest.approx(-2 - 12)
    with pytest.warns(UserWarning, match="no sure values"):
        assert under(problem, menu=flat(pay=0.6))["status"] == "failed"


def test_a_planner_who_does_worse_than_the_players_is_not_believed(monkeypatch):
    poor = {"welfare": 1.0, "status": "ok", "reason": "Checked."}
    monkeypatch.setitem(game_schemes.SCHEMES, "social-optimum", lambda _: poor)
    table = vf.baselines(known.contest())
    assert list(table["status"]) == ["ok", "unconverged"]
    assert table["price of anarchy"].isna().all()


def test_one_seed_gives_no_interval():
    runs = vf.sweep(random_hiring, {"workers": [2, 3]}, seeds=2, progress=False, jobs=1)
    runs.loc[0, "status"] = "failed"
    assert vf.sweep_to_latex(runs, "value").count(r"\pm") == 2  # the caption and the other row
