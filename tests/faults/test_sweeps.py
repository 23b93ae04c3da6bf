"""A sweep's rows all belong to the game that was asked for."""

import importlib
import shutil
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from tests.released.release import INPUTS, SWEEPS

RELEASED = Path(__file__).parents[1] / "released"
SMALL = {"vary": {"users.n": 1, "users.deadline": 0.2}, "gap": 0.01, "progress": False}


@pytest.fixture
def config(tmp_path, monkeypatch):
    """A module whose file says 10, and which a worker can import."""
    (tmp_path / "config.py").write_text("CAP = 10\n")
    (tmp_path / "cap.txt").write_text("10")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("config")
    del sys.modules["config"]


def capped(read):
    def extend(model):
        cap = read()
        model.server.add_constraint("cap", lambda v: v.price <= cap)

    return extend


@pytest.mark.slow
def test_no_row_has_the_cap_that_a_worker_imports(config):
    config.CAP = 20
    options = SMALL | {"extend": capped(lambda: config.CAP), "seeds": 40, "out": "a.csv"}
    with pytest.raises(vf.ScenarioError, match=r"built another problem.*use one job"):
        vf.sweep(**options, jobs=2)
    assert not Path("a.csv").exists()
    with suppress(vf.ScenarioError):  # by default it starts here, and is refused if it moves
        vf.sweep(**options)
    assert len(pd.read_csv("a.csv")) >= 2
    runs = vf.sweep(**options, jobs=1)
    assert runs["server.price"].tolist() == pytest.approx([20] * 40, rel=1e-3)


@pytest.mark.slow
def test_workers_measure_with_the_callers_value(config):
    config.CAP = 20
    runs = vf.sweep(seeds=4, measures={"cap": lambda _: config.CAP}, jobs=2)
    assert runs["cap"].tolist() == [20] * 4


@pytest.mark.parametrize("source", ["attribute", "import", "file"])
def test_a_cap_that_changed_between_two_runs_is_refused(config, source):
    def imported():
        from config import CAP

        return CAP

    read = {
        "attribute": lambda: config.CAP,
        "import": imported,
        "file": lambda: float(Path("cap.txt").read_text()),
    }[source]
    options = SMALL | {"extend": capped(read), "jobs": 1, "out": "a.csv"}
    first = vf.sweep(**options)
    assert first["server.price"][0] == pytest.approx(10, rel=1e-3)
    assert vf.sweep(**options).equals(first)
    before, config.CAP = Path("a.csv").read_bytes(), 20
    Path("cap.txt").write_text("20")
    with pytest.raises(vf.ScenarioError, match=r"holds another sweep.*Name another file"):
        vf.sweep(**options, seeds=2)
    assert Path("a.csv").read_bytes() == before


@pytest.mark.parametrize("release", ["abccdd3", "a96d887", "8cb3b11"])
def test_an_earlier_releases_sweep_opens_and_is_not_resumed(release, vfec):
    shutil.copytree(RELEASED / release, ".", dirs_exist_ok=True)
    for name in INPUTS:
        shutil.copy(RELEASED / name, ".")
    name = "sweep-extend.csv" if release == "abccdd3" else "sweep-ruled.csv"
    before = Path(name).read_bytes()  # its last row is cut off
    run = vfec(*SWEEPS[name].split(), "--jobs", 1, "--out", name)
    assert (run.status, "another release" in run.err) == (2, True)
    assert Path(name).read_bytes() == before
    assert vfec("show", name, "--latex", "runs.tex").status == 0
    assert "tabular" in vf.sweep_to_latex(pd.read_csv(name))
    assert vf.plot_sweep(pd.read_csv("sweep-paper.csv"), ax=Figure().subplots()).lines


def late(result, limit):
    return (result.users.latency > limit).sum()


MEASURES = {
    "partial": lambda limit: partial(late, limit=limit),
    "dict": lambda limit: (lambda held: lambda eq: late(eq, held["limit"]))({"limit": limit}),
    "array": lambda limit: (lambda held: lambda eq: late(eq, held[0]))(np.array([limit])),
}


@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_a_measure_whose_data_has_changed_is_not_resumed(measure, tmp_path):
    """No user is that late, so the measure's values are the same."""

    def run(limit):
        measures = {"late": measure(limit)}
        return vf.sweep(vf.paper_scenario(3), measures=measures, out=tmp_path / "runs.csv")

    assert run(100.0).equals(run(100.0))
    with pytest.raises(vf.ScenarioError, match="holds another sweep"):
        run(200.0)


def test_rules_in_another_order_are_the_same_problem(tmp_path):
    def run(caps):
        model = vf.Model(vf.paper_scenario(2))
        for cap in caps:
            model.server.add_constraint(f"cap {cap}", lambda v, cap=cap: v.price <= cap)
        return vf.sweep(model, gap=0.01, out=tmp_path / "runs.csv")

    assert run([20, 30]).equals(run([30, 20]))
