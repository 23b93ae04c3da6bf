import csv
import sys
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec
from vfec_cvx.studies.sweeps.fingerprint import fingerprint
from vfec_cvx.studies.sweeps.journal import open_journal
from vfec_cvx.studies.sweeps.plan import Plan

SWEEP = {"vary": {"users.n": [2, 3]}, "seeds": 2, "progress": False}


@pytest.fixture
def file(tmp_path):
    vf.sweep(**SWEEP, out=tmp_path / "runs.csv")
    return tmp_path / "runs.csv"


def test_a_file_cut_at_any_byte_ends_up_the_same(tmp_path):
    path = tmp_path / "runs.csv"

    def complete():
        with open_journal(path, ["reason", "run"], "0123456789ab", 3) as journal:
            missing = list(journal.missing())
            for run in missing:
                journal.append(['a "quoted",\nβ', run])
        return len(missing)

    complete()
    whole = path.read_bytes()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        assert complete() == 3 - max(whole[:size].count(b"\n") - 1, 0)
        assert path.read_bytes() == whole


def test_only_the_missing_runs_are_done(file, monkeypatch):
    expected = vf.sweep(**SWEEP | {"seeds": 3})
    header, first, _, *rest = file.read_bytes().splitlines()
    file.write_bytes(b"\xef\xbb\xbf" + b"\n".join([header, *rest, b"", first, b""]))
    done, row = [], Plan.row
    monkeypatch.setattr(Plan, "row", lambda plan, run, _: done.append(run) or row(plan, run))
    pd.testing.assert_frame_equal(vf.sweep(**SWEEP | {"seeds": 3}, out=file), expected)
    assert done == [1, 4, 5]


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
    with pytest.raises(vf.ScenarioError, match=message):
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
        (lambda data: data + b"a note", "line 6 that this sweep did not write"),
    ],
)
def test_a_foreign_or_edited_file_is_refused(file, spoil, message):
    file.write_bytes(spoilt := spoil(file.read_bytes()))
    with pytest.raises(vf.ScenarioError, match=message):
        vf.sweep(**SWEEP, out=file)
    assert file.read_bytes() == spoilt


def test_the_rows_of_another_release_are_not_mixed_in(file, monkeypatch):
    before = file.read_bytes()
    monkeypatch.setattr(vf, "__version__", "99.1rc2")
    with pytest.raises(vf.ScenarioError, match="rows from another release"):
        vf.sweep(**SWEEP | {"seeds": 3}, out=file)
    assert file.read_bytes() == before


def test_the_fingerprint_follows_a_models_rules_and_not_its_past():
    def of(cap, power=2, solved=False):
        model, limit = vf.Model(vf.paper_scenario(1)), cp.Parameter(value=cap)
        spare, scenario = cp.Variable(nonneg=True), model.scenario
        bill = spare**power
        model.server.add_constraint("cap", lambda v: v.price <= limit)
        model.server.add_constraint("soft cap", lambda v: v.own <= spare)
        model.server.add_cost("fine", lambda v: scenario.users.n * bill)
        if solved:
            model.respond(5)
        return fingerprint(Plan(model, {}, 1))

    assert of(20) == of(20, solved=True)
    assert len({of(20), of(21), of(20, power=3)}) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="no file locks")
def test_two_sweeps_cannot_write_one_file(tmp_path):
    with open_journal(tmp_path / "runs.csv", ["run"], "0123456789ab", 1) as journal:
        with pytest.raises(vf.ScenarioError, match="Another sweep is writing"):
            vf.sweep(out=tmp_path / "runs.csv")
        journal.append([0])
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 2


def test_text_never_becomes_a_formula(tmp_path):
    with open_journal(tmp_path / "runs.csv", ["a", "b", "c", "run"], "0123456789ab", 1) as journal:
        journal.append(["=1+1", "\n@x", -1.5, 0])
    _, row = csv.reader((tmp_path / "runs.csv").read_text().splitlines())
    assert row[:3] == ["'=1+1", "'@x", "-1.5"]


def test_the_fingerprint_follows_a_tables_content_and_not_its_path(tmp_path):
    def of(name, deadline):
        (tmp_path / name).write_text(f"cycles,data,rate,deadline\n2,5,50,{deadline}\n")
        users = {"table": str(tmp_path / name), "local_freq": 1}
        return fingerprint(Plan(paper_spec() | {"users": users}, {}, 1))

    assert of("a.csv", 1) == of("b.csv", 1) != of("a.csv", 2)


EXTENSION = """
import cvxpy as cp
from functools import cache
weights = np.array([1.0, 2.0])
class Tariff:
    base = 3
    def __call__(self, v):
        return self.base * cp.square(v.own)
@cache
def limit():
    return 40
def make(scale):
    def extend(model, unused=50):
        model.server.add_cost("tariff", Tariff())
        model.server.add_constraint("cap", lambda v: v.price <= scale * weights[1] * limit() + 60)
    return extend
extend = partial(make(np.array([7, 7]).mean()), unused=80)
"""


def test_the_fingerprint_follows_all_that_an_extension_uses():
    plan = Plan(None, {}, 1)

    def of(source, name="cell"):
        namespace = {"np": np, "partial": partial, "__name__": name}
        exec(compile(source, name, "exec"), namespace)
        plan.extend = namespace["extend"]
        return fingerprint(plan)

    original = of(EXTENSION)
    assert of(f"# a comment\n{EXTENSION}", "another cell") == original
    edits = [(old, f"1{old}") for old in ("2.0", "3", "40", "50", "60", "7]", "80")]
    for old, new in [*edits, ("<=", ">="), ("square", "abs"), ("v.own", "v.bought")]:
        assert of(EXTENSION.replace(old, new)) != original, old
