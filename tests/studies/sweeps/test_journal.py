import sys

import cvxpy as cp
import pandas as pd
import pytest

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec

SWEEP = {"vary": {"users.n": [2, 3]}, "seeds": 2, "progress": False}


@pytest.fixture
def file(tmp_path):
    vf.sweep(**SWEEP, out=tmp_path / "runs.csv")
    return tmp_path / "runs.csv"


def test_a_file_cut_anywhere_ends_up_the_same(tmp_path):
    path, vary = tmp_path / "runs.csv", {"users.n": 1, "fleet.group": ['a "quoted",\nβ', "=1+1"]}
    vf.sweep(None, vary, out=path, progress=False)
    whole = path.read_bytes()
    assert whole.count(b"\n") == 3
    assert b",'=1+1," in whole  # which a spreadsheet does not run
    ends = [i + step for i, byte in enumerate(whole) if byte == ord("\n") for step in (-1, 0, 1)]
    for size in (*range(0, len(whole), 41), *ends, whole.index("β".encode()) + 1):
        path.write_bytes(whole[:size])
        vf.sweep(None, vary, out=path, progress=False)
        assert path.read_bytes() == whole


def test_only_the_missing_runs_are_done(file):
    expected = vf.sweep(**SWEEP | {"seeds": 3})
    header, first, _, *rest = file.read_bytes().splitlines()
    file.write_bytes(b"\xef\xbb\xbf" + b"\n".join([header, *rest, b"", first, b""]))
    pd.testing.assert_frame_equal(vf.sweep(**SWEEP | {"seeds": 3}, out=file), expected)
    assert pd.read_csv(file)["run"].tolist() == [2, 3, 0, 1, 4, 5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"users.n": [2, 4]}}, "another sweep"),
        ({"vary": {"users.n": [3, 2]}}, "another sweep"),
        ({"vary": {"users.delta": [2, 3]}}, "other columns"),
        ({"methods": "paper"}, "another sweep"),
        ({"scenario": paper_spec() | {"seed": 1}}, "another sweep"),
        ({"scenario": paper_spec() | {"server": paper_spec()["server"] | {"capacity": 9}}}, "anot"),
        ({"contract": {"freq": 1, "rent": 1}}, "another sweep"),
        ({"seeds": 1}, "more seeds"),
    ],
)
def test_another_sweep_is_refused(file, changes, message):
    before = file.read_bytes()
    with pytest.raises(vf.ScenarioError, match=f"{message}.*Name another file"):
        vf.sweep(**SWEEP | changes, out=file)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda _: b"my notes", "not a sweep's file"),
        (lambda _: b"\x89PNG\r\n\x00\xff", "not a sweep's file"),
        (lambda data: data.replace(b",", b";"), "saved it anew"),
        (lambda data: data.decode().encode("utf-16"), "saved it anew"),
        (lambda data: data.replace(b"False", b"FALSE"), "changed at line 2"),
        (lambda data: data + data.splitlines(True)[1], "repeats run 0 at line 6"),
        (lambda data: data + b"a note\n", "changed at line 6"),
        (lambda data: data + b"a note", "changed at line 6"),
        (lambda data: data.replace(b",v0.", b",v99."), "another release"),
    ],
)
def test_a_foreign_or_edited_file_is_refused(file, spoil, message):
    file.write_bytes(spoilt := spoil(file.read_bytes()))
    with pytest.raises(vf.ScenarioError, match=message):
        vf.sweep(**SWEEP, out=file)
    assert file.read_bytes() == spoilt


@pytest.mark.skipif(sys.platform == "win32", reason="no file locks")
def test_two_sweeps_cannot_write_one_file(tmp_path):
    out = tmp_path / "runs.csv"
    with pytest.warns(UserWarning, match="Another sweep is writing"):
        vf.sweep(out=out, measures={"second": lambda _: vf.sweep(out=out)})
    assert len(out.read_text().splitlines()) == 2


def test_a_table_counts_by_its_content_and_not_by_its_path(tmp_path):
    def sweep(name, deadline):
        (tmp_path / name).write_text(f"cycles,data,rate,deadline\n2,5,50,{deadline}\n")
        users = {"table": str(tmp_path / name), "local_freq": 1}
        return vf.sweep(paper_spec() | {"users": users}, out=tmp_path / "runs.csv")

    assert sweep("a.csv", 1).equals(sweep("b.csv", 1))
    with pytest.raises(vf.ScenarioError, match="another sweep"):
        sweep("a.csv", 2)


def parameter(model, x):
    limit = cp.Parameter(value=10 * x)
    model.server.add_constraint("rule", lambda v: v.price <= limit)


def perspective(model, x):
    a, b = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    model.server.add_constraint("rule", lambda v: cp.perspective(x * cp.square(a), b) <= v.own)


def own_variable(model, x):
    spare = cp.Variable(nonneg=True)
    model.server.add_constraint("soft cap", lambda v: v.own <= spare)
    model.server.add_cost("fine", lambda v: spare**x)


CHANGES = {
    "parameter": parameter,
    "perspective": perspective,
    "variable": own_variable,
    "label": lambda m, x: m.server.add_cost("rule", lambda v: (x * v.own).set_label("fee")),
    "served set": lambda m, x: m.server.add_constraint("rule", lambda v: len(v.users) <= x),
    "RSU": lambda m, x: m.rsu.add_constraint("rule", lambda v: v.total_rent <= 100 * x),
    "users": lambda m, x: setattr(m.users, "utility", vf.utilities.exponential(x)),
    "vehicles": lambda m, x: setattr(m.vehicles, "cost", lambda f: f**x),
    "pricing": lambda m, x: setattr(m.server, "pricing", {2: "uniform", 3: "per-user"}[x]),
}


@pytest.mark.filterwarnings("ignore:1 of 1 runs")
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_model_counts_by_what_it_says_and_not_by_its_code(change, tmp_path):
    options = {"vary": {"users.n": 4}, "out": tmp_path / "a.csv", "max_solves": 0}
    first = vf.sweep(extend=lambda model: change(model, 2), **options)
    assert vf.sweep(extend=lambda other: change(other, len("ab")), **options).equals(first)
    assert first["status"].tolist() == ["unconverged"]
    with pytest.raises(vf.ScenarioError, match="another sweep: at line 2"):
        vf.sweep(extend=lambda model: change(model, 3), **options)


@pytest.mark.filterwarnings("ignore:1 of 1 runs")
@pytest.mark.parametrize(
    "setting",
    [{"gap": 0.1}, {"time_limit": 9}, {"solver": "SCS"}, {"solver_options": {"max_iter": 99}}],
)
def test_so_do_the_solvers_settings(setting, tmp_path):
    options = {"vary": {"users.n": 1}, "out": tmp_path / "a.csv", "max_solves": 0}
    vf.sweep(**options)
    with pytest.raises(vf.ScenarioError, match="another sweep"):
        vf.sweep(**options, **setting)


def test_a_screening_counts_by_its_terms_and_its_objective(tmp_path):
    def sweep(power=2, worth=4):
        problem = vf.Screening([6, 4])
        problem.add_term("work", lambda x: -(x**power))
        problem.add_term("pay", lambda x: x, weight=[1, 2])
        problem.maximize(lambda v: v.count @ (worth * cp.sqrt(v.work) - v.pay))
        return vf.sweep(problem, out=tmp_path / "a.csv")

    assert sweep().equals(sweep())
    for changes in ({"power": 4}, {"worth": 5}):
        with pytest.raises(vf.ScenarioError, match="another sweep"):
            sweep(**changes)


def test_a_measure_counts_by_its_own_code_and_by_its_values(tmp_path):
    (file := tmp_path / "weight").write_text("1")

    def sweep(limit):
        measures = {"late": lambda eq: float(file.read_text()) + (eq.users.latency > limit).mean()}
        return vf.sweep(**SWEEP, measures=measures, out=tmp_path / "a.csv")

    assert sweep(1000).equals(sweep(1000))
    with pytest.raises(vf.ScenarioError, match="another sweep"):
        sweep(2000)  # which gives the same values so far
    file.write_text("2")
    with pytest.raises(vf.ScenarioError, match="measures of run 3 differ"):
        sweep(1000)
