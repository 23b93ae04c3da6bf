import os
import socket
import subprocess
import sys
import threading
from contextlib import nullcontext

import cvxpy as cp
import pandas as pd
import pytest
from distributed import LocalCluster

import vfec_cvx as vf
from vfec_cvx.studies.sweeps import cluster, parcel, pool, workers
from vfec_cvx.studies.sweeps.plan import Plan

SWEEP = {
    "vary": {"server.capacity": [5, 300], "users.n": [3, 20]},
    "methods": ["exact", "random"],
    "seeds": 10,
}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
NO_HTTP = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def serial():
    return vf.sweep(**SWEEP, jobs=1)


def test_dask_gives_the_rows_of_the_serial_run(serial, monkeypatch):
    monkeypatch.setattr(Plan, "row", None)  # here, but not in the workers
    with LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK, **NO_HTTP) as local:
        runs = vf.sweep(**SWEEP, scheduler=local.scheduler_address)
        monkeypatch.setattr(vf, "_digest", "edited")
        with pytest.raises(vf.ScenarioError, match=r"needs vfec_cvx \S+ \(code edited\), but has"):
            vf.sweep(scheduler=local.scheduler_address)
    pd.testing.assert_frame_equal(runs, serial, check_exact=True)


@pytest.mark.parametrize("trouble", ["leave", "differ"])
def test_workers_that_leave_or_differ_in_mid_sweep_are_named(trouble, monkeypatch):
    monkeypatch.setattr(workers, "POLL_SECONDS", 0.05)
    plan, kept = Plan(None, {"users.n": 2}, 1000), []

    def keep(row):
        if not kept and trouble == "leave":
            monkeypatch.setattr(cluster, "FOR_WORKERS", 0.1)
            local.sync(local.workers[0].close)
        elif not kept:  # the worker is a thread of this process
            monkeypatch.setattr(vf, "__version__", "99")
        kept.append(row)

    error, message = {
        "leave": (vf.SolveError, r"All workers have left.*dask worker.*keeps its finished rows"),
        "differ": (vf.ScenarioError, rf"needs vfec_cvx {vf.__version__} .* but has 99"),
    }[trouble]
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK, **NO_HTTP
        ) as local,
        pytest.warns(UserWarning, match="Waiting 0.1 s") if trouble == "leave" else nullcontext(),
        pytest.raises(error, match=message),
    ):
        workers.run_all(plan, iter(range(1000)), 1000, keep, None, local.scheduler_address, False)
    assert kept == [plan.row(run) for run in range(len(kept))]


def given_by_the_sweep(progress):
    assert callable(progress)
    return nullcontext(progress)


def test_a_solves_progress_shows_in_the_sweeps_display_and_nowhere_else(monkeypatch):
    shown = []
    monkeypatch.setattr(workers, "REPORT_SECONDS", 0)
    monkeypatch.setattr(workers, "progress_bar", lambda: nullcontext(lambda *x: shown.append(x)))
    monkeypatch.setattr("vfec_cvx.model.reporting", given_by_the_sweep)
    vf.sweep(None, {"users.n": [1, 2]}, gap=0.1, jobs=1)
    inside = [done for label, done, _ in shown if label.startswith("Run 2 of 2, RSU utility")]
    assert 1 <= min(inside) < max(inside) <= 2
    plan = Plan(None, {"users.n": 1}, 1, search={"gap": 0.1})
    (row,), _ = parcel.work(parcel.pack(plan), [0])
    assert row[plan.columns.index("status")] == "ok"


def test_a_worker_gives_no_variable_the_number_of_one_that_it_was_sent(monkeypatch):
    cap, numbering = cp.Parameter(value=20), cp.lin_ops.lin_utils
    packed = parcel.pack(Plan(None, {"users.n": 1}, 1, extend=lambda model: cap))
    monkeypatch.setattr(numbering, "ID_COUNTER", numbering.Counter())  # as in a new process
    parcel._unpacked(packed)
    assert cp.Variable().id > cap.id


def test_a_long_sweep_moves_to_processes_by_itself(serial, monkeypatch):
    here, row = [], Plan.row
    monkeypatch.setattr(Plan, "row", lambda plan, run, _: here.append(run) or row(plan, run))
    monkeypatch.setattr(workers, "CHUNK_SECONDS", 0)
    monkeypatch.setattr(workers, "WORTH_PROCESSES", 0)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    pd.testing.assert_frame_equal(vf.sweep(**SWEEP), serial, check_exact=True)
    assert here == [0, 1]


def test_a_script_needs_no_main_guard_and_may_pass_a_lambda(tmp_path):
    (tmp_path / "study.py").write_text(
        "import vfec_cvx as vf\n"
        "cap = lambda m, t: print('x') or m.server.add_constraint('c', lambda v: v.price <= t)\n"
        "model = vf.Model(vf.paper_scenario(1))\n"
        "model.server.add_constraint('own', lambda v: v.own <= 0.25)\n"
        "vary = {'users.n': 1, 'extend.t': [10, 12]}\n"
        "runs = vf.sweep(model, vary, extend=cap, gap=0.1, jobs=2)\n"
        "print(runs[['server.price', 'server.own']].round(2).values.tolist())\n"
    )
    run = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True)
    assert run.stdout.splitlines() == ["x", "x", "[[10.0, 0.25], [12.0, 0.25]]"], run.stderr


def test_handing_out_runs_needs_no_optimiser():
    code = (
        "import sys, vfec_cvx as vf; vf.sweep(None, {'users.n': [1, 2]}, jobs=2);"
        "print('scipy.optimize' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "False\n", run.stderr


def test_a_dead_worker_is_reported():
    with pytest.raises(vf.SolveError, match="worker process died"), pool.process_pool(1) as one:
        one.submit(os._exit, 1).result()


def test_an_extension_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(vf.ScenarioError, match=r"cannot be sent.*one job"):
        vf.sweep(None, {"users.n": 1}, extend=lambda model: lock.locked(), jobs=2)


def test_an_unreachable_scheduler(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "PATIENCE", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(vf.ScenarioError, match=f"Cannot reach a Dask scheduler at {address}"):
            vf.sweep(scheduler=address, out=tmp_path / "runs.csv")
        with pytest.raises(vf.ScenarioError, match="needs certificates"):
            vf.sweep(scheduler=address.replace("tcp", "tls"))
    assert list(tmp_path.iterdir()) == []


def test_a_scheduler_without_workers(monkeypatch):
    monkeypatch.setattr(cluster, "FOR_WORKERS", 0.2)
    with (
        LocalCluster(n_workers=0, **LOOPBACK, **NO_HTTP) as local,
        pytest.warns(UserWarning, match="jobs is ignored"),
        pytest.raises(vf.ScenarioError, match=r"has no workers.*dask worker"),
    ):
        vf.sweep(scheduler=local.scheduler_address, jobs=2)


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(vf.ScenarioError, match=r"pip install '\.\[dask\]'"):
        vf.sweep(scheduler="never used")
