import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec
from vfec_cvx.studies.sweeps.means import means, with_interval

A = "server.energy_price+fleet.energy_price"


def cap_price(model, cap):
    if cap == 0:
        raise ValueError("no cap\nof zero")
    model.server.add_constraint("price cap", lambda v: v.price <= cap)


def test_each_row_is_the_solve_of_its_own_scenario():
    vary = {A: [20, 90], "users.n": [5, 12], "server.capacity": "1,300"}
    runs = vf.sweep(None, vary, seeds=2, methods=["exact", "paper"], jobs=1)
    assert len(runs.drop_duplicates([*vary, "seed", "method"])) == len(runs) == 32
    for row in runs.to_dict("records"):
        changes = dict.fromkeys(A.split("+"), row[A]) | {"server.capacity": row["server.capacity"]}
        scenario = vf.paper_scenario(row["users.n"], row["seed"]).replace(changes)
        eq = vf.solve(scenario, row["method"])
        assert row["rsu.utility"] == eq.rsu.utility
        assert row["server.energy"] == eq.server.energy
        assert row["users.served"] == eq.users.offloads.sum()
        assert row["users.latency"] == pytest.approx(eq.users.latency.mean())
        assert row["fleet.energy"] == pytest.approx(
            0.01 * scenario.fleet.count @ eq.contract.freq**2
        )


def test_more_users_extend_the_same_draws():
    vary = {"users.n": [5, 9], "users.data": [1, {"uniform": [1, 2]}]}
    measures = {"fifth": lambda eq: eq.origin.scenario.users.deadline[4]}
    runs = vf.sweep(None, vary, seeds=2, measures=measures)
    assert runs.groupby("seed")["fifth"].nunique().tolist() == [1, 1]
    assert runs["fifth"].nunique() == 2


def test_seeds_count_up_from_the_scenarios_own():
    runs = vf.sweep(paper_spec() | {"seed": 7}, seeds=2)
    assert runs["seed"].tolist() == [7, 8]
    assert runs["rsu.utility"][1] == vf.solve(vf.paper_scenario(seed=8)).rsu.utility


def test_fleet_size_keeps_the_shares_of_the_types():
    scenario = vf.paper_scenario(30)
    runs = vf.sweep(scenario, {"fleet.vehicles": [0, 50]})
    smaller = scenario.replace({"fleet.count": scenario.fleet.count / 20})
    assert runs["rsu.utility"].tolist() == [0, pytest.approx(vf.solve(smaller).rsu.utility)]
    assert np.isnan(runs["rsu.price"][0])


def test_the_papers_impossible_promises_are_marked():
    runs = vf.sweep(None, {"fleet.vehicles": [100, 3000]}, methods="paper")
    assert runs["status"].tolist() == ["infeasible", "ok"]
    assert "vehicle capacity" in runs["reason"][0]


def test_an_extension_gets_its_argument_and_a_failure_is_a_row():
    vary = {"users.n": 2, "extend.cap": [0, 15]}
    with pytest.warns(UserWarning, match="1 of 4 runs failed"):
        runs = vf.sweep(None, vary, extend=cap_price, methods=["exact", "cvxpy"], gap=1e-2, jobs=1)
    assert runs["extended"].tolist() == [False, True, False, True]
    assert runs["status"].tolist() == ["ok", "failed", "ok", "ok"]
    assert runs["reason"][1] == "ValueError: no cap of zero"
    assert np.isnan(runs["rsu.utility"][1])
    assert runs["server.price"][3] <= 15.001 < runs["server.price"][2]


def test_a_models_rules_hold_in_every_run_that_can_honour_them():
    model = vf.Model(vf.paper_scenario(5, seed=2))
    model.server.add_cost("carbon", lambda v: 0.3 * v.own**2)  # as if k were 0.015
    methods = ["exact", "server-alone", "linear-pricing"]
    with pytest.warns(UserWarning, match="the server's cost 'carbon'") as warned:
        runs = vf.sweep(model, {"users.n": 2}, seeds=2, methods=methods, jobs=1)
    before, after = (str(warning.message) for warning in warned)
    assert before.startswith("Method 'linear-pricing' cannot honour")
    assert after.startswith("2 of 6 runs")
    same = model.scenario.replace({"server.capacitance": 0.015})
    expected = vf.sweep(same, {"users.n": 2}, seeds=2, methods=methods[:2])
    assert runs["status"].tolist() == ["ok", "ok", "not applicable"] * 2
    assert runs["extended"].all()
    ok = runs[runs["status"] == "ok"]
    assert ok["rsu.utility"].tolist() == pytest.approx(expected["rsu.utility"].tolist(), rel=1e-4)
    assert ok["server.utility"][1] == pytest.approx(expected["server.utility"][1])
    assert vf.sweep(model, {"users.n": 1}, gap=0.1)["method"].tolist() == ["cvxpy"]


def test_an_extension_reaches_the_benchmarks_and_the_other_baselines_say_that_it_does_not():
    methods = ["complete-information", "social-optimum", "server-alone"]
    runs = vf.sweep(None, {"users.n": 1, "extend.cap": 15}, extend=cap_price, methods=methods)
    assert runs["extended"].tolist() == [True, True, False]
    assert runs["server.price"][0] <= 15.001 < runs["server.price"][2]
    assert runs["fleet.utility"][0] == pytest.approx(0, abs=1e-6)
    assert "leaves out the server's constraint 'price cap'" in runs["reason"][1]
    assert runs["reason"][2] == "Solved without the extension."


@pytest.mark.parametrize("limit", [{"max_solves": 1}, {"time_limit": 0}])
def test_a_run_that_reaches_a_limit_says_so(limit):
    with pytest.warns(UserWarning, match="limit on time or solves"):
        runs = vf.sweep(None, {"users.n": 3}, **limit)
    assert runs[["method", "status"]].to_numpy().tolist() == [["cvxpy", "unconverged"]]


def test_a_signed_contract_is_kept_in_every_run():
    signed = vf.solve(vf.paper_scenario(3)).contract
    with pytest.warns(UserWarning, match="'uniform' cannot honour the signed contract"):
        runs = vf.sweep(None, {"users.n": [2, 6]}, contract=signed, methods=["exact", "uniform"])
    expected = [vf.solve(vf.paper_scenario(n), contract=signed).rsu.utility for n in (2, 6)]
    assert runs["rsu.utility"][::2].tolist() == expected
    assert expected[1] < vf.solve(vf.paper_scenario(6)).rsu.utility


def test_the_scenarios_files_are_read_before_the_first_run(tmp_path):
    tables = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for table, deadline in zip(tables, (1, 2), strict=True):
        table.write_text(f"cycles,data,deadline\n2,5,{deadline}\n1,5,0.5\n")
    spec = paper_spec() | {"users": {"table": str(tables[0]), "local_freq": 1}}
    expected = [
        vf.solve(vf.Scenario.from_dict(spec | {"users": spec["users"] | changes})).rsu.utility
        for changes in ({"table": str(table), "rate": rate} for table in tables for rate in (9, 80))
    ]

    def delete_files(eq):
        for table in tables:
            table.unlink(missing_ok=True)

    vary = {"users.table": tables, "users.rate": [9, 80]}
    runs = vf.sweep(spec, vary, measures={"none": delete_files}, jobs=1)
    assert runs["rsu.utility"].tolist() == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"server.capacty": [1]}}, "Did you mean 'server.capacity'"),
        ({"vary": {"server.capacity": [1, -1, 2]}}, "server.capacity must be at least 0"),
        ({"vary": {"users.n": [1, 2.5, 4]}}, "users.n must be a whole number"),
        ({"vary": {"users.n": [1, 2], "fleet.stay": [1, [1, 2]]}}, "Lists differ in length"),
        ({"vary": {"fleet.vehicles": [1, -1]}}, "fleet.vehicles must be at least 0"),
        ({"vary": {"seed": [1, 2]}}, "number of seeds"),
        ({"vary": {A: [1], "fleet.energy_price": [2]}}, "varied twice"),
        ({"vary": ["users.n"]}, "must be a dict"),
        ({"vary": {"cloud.price": [1]}}, "only on method 'cloud'"),
        ({"vary": {"cloud.price": [1, 0]}, "methods": "cloud"}, "cloud.price must be positive"),
        ({"vary": {"extend.cap": [1]}}, "Give an extension"),
        ({"vary": {"extend.top": [1]}, "extend": cap_price}, "cannot be called"),
        ({"vary": {"extend.cap": [0]}, "extend": cap_price}, r"sweep.py, line \d+: ValueError"),
        ({"vary": {"users.n": [2, 20_000]}, "methods": "cvxpy"}, "past the limit"),
        ({"extend": "cap.py"}, "must be a function"),
        ({"extend": print, "methods": "exact"}, "only on method 'cvxpy'"),
        ({"solver": "SCS", "methods": "paper"}, "only on method 'cvxpy'"),
        ({"max_solves": 9, "methods": "exact"}, "only on method 'cvxpy'"),
        ({"max_solves": -1}, "max_solves must be"),
        ({"time_limit": "soon"}, "time_limit must be"),
        ({"contract": {"freq": [1], "rent": [1]}}, "contract.freq has 1 values"),
        ({"contract": {"freq": 1, "rent": 1}, "methods": "paper"}, "only on method 'exact'"),
        ({"solver": "SCZ"}, "Unknown solver"),
        ({"gap": 2, "methods": "cvxpy"}, "gap must be"),
        ({"methods": ["exact", "papr"]}, "Did you mean 'paper'"),
        ({"methods": ["exact", "exact"]}, "given twice"),
        ({"methods": [["exact"]]}, "Unknown method"),
        ({"methods": []}, "Unknown method"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": 10**9}, "past the limit"),
        ({"jobs": 0}, "jobs must be"),
        ({"scheduler": ""}, "must be an address"),
        ({"scheduler": "127.0.0.1:port"}, "must be an address"),
        ({"scheduler": "127.0.0.1"}, "must be an address"),
        ({"scenario": 3}, "Expected a Scenario"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, message, tmp_path):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.sweep(**arguments, out=tmp_path / "runs.csv")
    assert list(tmp_path.iterdir()) == []  # a run would have left its row


def test_a_warning_about_the_scenario_is_given_once(tmp_path):
    spec = paper_spec()
    spec["server"]["capacity"] = 3e11
    (tmp_path / "a.json").write_text(json.dumps(spec))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        vf.sweep(tmp_path / "a.json", {"users.n": [2, 3]}, seeds=3)
    assert ["looks like SI" in str(warning.message) for warning in caught] == [True]


def test_seeds_without_a_distribution_are_pointed_out():
    with pytest.warns(UserWarning, match="every seed gives the same rows"):
        vf.sweep(vf.paper_scenario(3).to_dict(), seeds=2)


def test_means_give_students_interval_of_the_usable_runs():
    values = [3.0, 1.0, 4.0, 1.5, 9.0]
    status = ["ok", "infeasible", "ok", "ok", "ok", "unconverged", "failed"]
    runs = pd.DataFrame({"x": [1] * 6 + [2], "y": [*values, 1e6, np.nan], "status": status})
    table = means(runs, ["x"], ["y"])
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert table["runs"].tolist() == [5, 0]
    assert table["y"][0] - table["y.ci"][0] == pytest.approx(low)
    assert table["y"][0] + table["y.ci"][0] == pytest.approx(high)
    assert table.loc[1, ["y", "y.ci"]].isna().all()


def test_welfare_has_no_mean_where_some_is_left_out():
    runs = pd.DataFrame({"x": [1, 1, 2, 2], "welfare": [1, 3, 1, np.nan], "status": "ok"})
    assert means(runs, ["x"], ["welfare"])["welfare"].fillna(-1).tolist() == [2, -1]


def test_a_mean_shows_the_digits_that_its_interval_warrants():
    pairs = [(3127.54, 141.2), (0.42263, 0.0028), (12.304, 0.84), (2.5, np.nan), (np.nan, np.nan)]
    assert [with_interval(*pair) for pair in pairs] == [
        "3128 ± 141",
        "0.423 ± 0.003",
        "12.3 ± 0.8",
        "2.5",
        "-",
    ]


def test_a_scenario_object_is_drawn_again_for_each_seed_and_size():
    changes = {"server.capacity": 5, "users.deadline": 1}
    start = vf.paper_scenario(n_users=3, seed=4).replace(changes)
    runs = vf.sweep(start, {"users.n": [3, 6]}, seeds=2, progress=False)
    expected = [
        vf.solve(vf.paper_scenario(n, seed).replace(changes)).rsu.utility
        for seed in (4, 5)
        for n in (3, 6)
    ]
    assert runs["rsu.utility"].tolist() == pytest.approx(expected)
