import os
import socket
import subprocess
import sys
import threading

import pandas as pd
import pytest
from distributed import LocalCluster

import vfec_cvx as vf
from vfec_cvx.studies.sweeps import cluster, pool, workers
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
    monkeypatch.delattr(Plan, "row")  # here, but not in the workers
    with LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK, **NO_HTTP) as local:
        runs = vf.sweep(**SWEEP, scheduler=local.scheduler_address)
        monkeypatch.setattr(vf, "__version__", "99")
        with pytest.raises(vf.ScenarioError, match="needs vfec_cvx 99"):
            vf.sweep(scheduler=local.scheduler_address)
    pd.testing.assert_frame_equal(runs, serial, check_exact=True)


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
        "vary = {'users.n': 1, 'extend.t': [10, 12]}\n"
        "runs = vf.sweep(None, vary, extend=cap, gap=0.1, jobs=2)\n"
        "print(runs['server.price'].round(2).tolist())\n"
    )
    run = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True)
    assert run.stdout.splitlines() == ["x", "[10.0, 12.0]"], run.stderr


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
