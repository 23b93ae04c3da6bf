import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec
from vfec_cvx.studies.replication import figures
from vfec_cvx.studies.sweeps.plan import Plan


@pytest.mark.slow
def test_every_figure_is_drawn_with_its_numbers(vfec):
    run = vfec("figures", "--out", "new/folder", "--seeds", 2, "--jobs", 1, "--json")
    names = list(json.loads(run.out, parse_constant=pytest.fail))
    assert (run.status, len(names), len(list(Path("new/folder").iterdir()))) == (0, 9, 27)
    data = {name: pd.read_csv(f"new/folder/{name}.csv") for name in names}
    for name, table in data.items():
        assert Path(f"new/folder/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in Path(f"new/folder/{name}.pdf").read_bytes()
        assert {"exact", "paper"} <= set(table["method"])
        ax = vf.plot_figure(name, data, ax=Figure().subplots())
        assert name == "comparison" or ax.get_ylabel().endswith(")")
        if name == "convergence":  # the iterates fill their panel
            heights = np.concatenate([line.get_ydata() for line in ax.lines])
            assert np.ptp(heights) > np.ptp(ax.get_ylim()) / 2
        if name == "offloading-users":
            assert max(band.get_paths()[0].vertices[:, 1].max() for band in ax.collections) <= 1

    def solved(method, n, a):
        prices = {"server.energy_price": a, "fleet.energy_price": a}
        return [vf.solve(vf.paper_scenario(n, seed).replace(prices), method) for seed in (0, 1)]

    def drawn(name, column, **where):
        table = data[name].rename(columns={"users.n": "n"})
        return table[column][(table[list(where)] == pd.Series(where)).all(axis=1)].tolist()

    for method in ("exact", "paper"):
        for name, column, n, a, get in [
            ("rsu-utility", "rsu.utility", 75, 20, lambda eq: eq.rsu.utility),
            ("server-utility", "server.utility", 25, 100, lambda eq: eq.server.utility),
            ("server-energy", "server.energy", 50, 40, lambda eq: eq.server.energy),
            ("offloading-users", "users.served", 200, 100, lambda eq: eq.users.offloads.sum()),
        ]:
            mean = np.mean(list(map(get, solved(method, n, a))))
            assert drawn(name, column, method=method, n=n, a=a) == pytest.approx([mean])
        given = solved(method, 100, 60)
        for name, item in [("contract-resources", "freq"), ("contract-payments", "rent")]:
            mean = np.mean([getattr(eq.contract, item) for eq in given], axis=0)
            assert drawn(name, f"contract.{item}", method=method, n=100) == pytest.approx(mean)
        price = np.mean([eq.server.price for eq in given])
        assert drawn("comparison", "price", method=method) == pytest.approx([price])
        last = drawn("convergence", "rsu.utility", method=method, n=100, iteration=20)
        assert last == pytest.approx([given[0].rsu.utility], rel=1e-4)
    assert drawn("energy-schemes", "server.energy", method="uniform") == pytest.approx([784] * 5)


@pytest.mark.slow
def test_an_extension_changes_every_figure_and_what_cannot_follow_says_why(vfec, monkeypatch):
    Path("rule.py").write_text("def extend(model): model.server.add_cost('tax', lambda v: v.own)")
    for name, few in {"USERS": (1,), "COEFFICIENTS": (60,), "GIVEN_N": 1}.items():
        monkeypatch.setattr(figures, name, few)
    monkeypatch.setitem(figures.LINES, "users.n", (1,))
    monkeypatch.setattr("vfec_cvx.files.write.figure_files.save", lambda _, path: path.touch())
    run = vfec("figures", "--extend", "rule.py", "--latex", "--seeds", 2, "--jobs", 1, "--json")
    data = json.loads(run.out)
    assert "convergence" not in data
    assert [row["method"] for row in data["rsu-utility"]] == ["exact"]
    plain = np.mean([vf.solve(vf.paper_scenario(1, seed)).rsu.utility for seed in (0, 1)])
    assert data["rsu-utility"][0]["rsu.utility"] > 1.1 * plain
    refused = {row["method"] for row in data["comparison"] if "'tax'" in row["reason"]}
    assert refused == {"paper", "random", "uniform", "linear-pricing"}
    (planner,) = (row for row in data["comparison"] if row["method"] == "social-optimum")
    assert planner["welfare"] > 0
    assert {path.stem for path in Path("figures").glob("*.tex")} == set(data)


def test_trends_are_written_on_request_and_an_empty_market_can_be_drawn(vfec, monkeypatch):
    spec = paper_spec()
    spec["users"]["data"] = 1000
    Path("empty.json").write_text(json.dumps(spec))
    monkeypatch.setattr("vfec_cvx.files.write.figure_files.save", lambda _, path: path.touch())
    monkeypatch.setattr(vf, "check_trends", partial(vf.check_trends, k=0.1))
    run = vfec("figures", "empty.json", "--seeds", 2, "--jobs", 1, "--trends")
    assert (run.status, len(list(Path("figures").iterdir()))) == (0, 30)
    assert len(pd.read_csv("figures/trends.csv").groupby(["k", "vehicles"])) == 4
    rerun = vfec("figures", "empty.json", "--seeds", 1, "--trends")
    assert "at least 2" in rerun.err  # so it took every table for its own


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out fixed.json", "Cannot make the folder"),
        ("--out fixed.json/sub", "Cannot make the folder"),
        ("--seeds 1", "at least 2"),
        ("fixed.json", "vary the number of users"),
    ],
)
def test_bad_input_is_status_2_before_any_work(vfec, monkeypatch, arguments, message):
    Path("fixed.json").write_text(json.dumps(vf.paper_scenario(3).to_dict()))
    monkeypatch.setattr(Plan, "row", None)
    run = vfec("figures", *arguments.split())
    assert (run.status, list(Path().rglob("*.*"))) == (2, [Path("fixed.json")])
    assert message in run.err
