import numpy as np
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from vfec_cvx.studies.replication import trends

UP, DOWN, NOISE, NONE = [1, 1.1, 0.9, 1], [-1, -1.1, -0.9, -1], [1, -1, 2, -1], [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("changes", "verdict", "steady"),
    [
        ([UP, UP], "holds", 1),
        ([UP, NOISE, NONE], "holds", 0.5),
        ([[2, 2, 2, np.nan]], "holds", 0.75),
        ([UP, DOWN], "mixed", 0),
        ([DOWN, NOISE], "fails", 0),
        ([NONE, NONE], "flat", 1),
        ([NOISE, NONE], "inconclusive", 0.5),
        ([[1, np.nan, np.nan, np.nan]], "inconclusive", np.nan),
    ],
)
def test_verdicts(changes, verdict, steady):
    judged = trends.judge(np.array(changes, dtype=float))
    assert (judged["verdict"], judged["steady"]) == (verdict, pytest.approx(steady, nan_ok=True))


def test_noise_over_many_steps_seldom_gets_a_verdict():
    noise = np.random.default_rng(0).normal(size=(200, 20, 10))
    assert sum(trends.judge(changes)["verdict"] != "inconclusive" for changes in noise) <= 20


@pytest.mark.slow
def test_the_rsus_trend_depends_on_k():
    table = vf.check_trends(k=[1e-3, 0.1], vehicles=100, seeds=5, jobs=1)
    verdicts = table.set_index(["statement", "method", "k"]).sort_index()["verdict"]
    # Dearer energy first sends the server to the RSU, and only later hurts the RSU itself.
    assert verdicts["RSU utility falls with a", "exact"].tolist() == ["fails", "holds"]
    assert verdicts["RSU utility rises with N"].tolist() == ["holds"] * 4
    infeasible = table.groupby(["method", "k"])["infeasible"].first()
    assert infeasible["exact"].tolist() == [0, 0]
    assert infeasible["paper", 1e-3] > 0.5

    signs = [t.get_text() for t in vf.plot_figure("trends", table, ax=Figure().subplots()).texts]
    assert signs.count("+") == (table["verdict"] == "holds").sum()
    assert signs.count("×") == (table["verdict"] == "fails").sum()


def test_a_game_beyond_the_paper_has_no_verdict_on_its_method():
    scenario = vf.paper_scenario().replace({"users.alpha": 0.9})
    with pytest.warns(UserWarning, match="users.alpha"):
        table = vf.check_trends(scenario, k=0.01, vehicles=100, seeds=2, jobs=1)
    assert set(table["method"]) == {"exact"}


def test_a_market_without_trade_supports_no_trend():
    scenario = vf.paper_scenario().replace({"users.data": 1000})
    table = vf.check_trends(scenario, k=0.01, vehicles=100, seeds=2, jobs=1)
    assert set(table["verdict"][table["figure"] != "Fig. 3"]) == {"flat", "inconclusive"}
