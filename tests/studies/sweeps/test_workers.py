import os
import socket
import subprocess
import sys
import threading
import time

import cvxpy as cp
import dask
import joblib
import pandas as pd
import pytest
from distributed import LocalCluster

import vfec_cvx as vf
from vfec_cvx.studies.sweeps import key, plan, workers

SWEEP = {
    "vary": {"server.capacity": [5, 300], "users.n": [3, 20]},
    "methods": ["exact", "random"],
    "seeds": 10,
    "measures": {"slowest": lambda eq: eq.users.latency.max()},
}


def local_cluster(size, **options):
    return LocalCluster(
        n_workers=size,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **{"threads_per_worker": 1} | options,
    )


def ruled_sweep(**options):
    """Its laws and rules hold CVXPY objects, which a worker must keep apart from its own."""
    model, spare = vf.Model(vf.paper_scenario(2)), cp.Variable(nonneg=True, name="spare")
    model.users.utility = vf.utilities.exponential()
    model.server.add_constraint("soft cap", lambda v: v.own <= 0.1 + spare)
    model.server.add_cost("fine", lambda v: cp.square(spare))
    limit = cp.Parameter(value=2.0)

    def extend(model, cap):
        model.server.add_constraint("cap", lambda v: v.price <= cap * limit)

    return vf.sweep(model, {"extend.cap": [2, 3]}, extend=extend, gap=0.01, **options)


def ending_in_a_worker():
    parent = os.getpid()
    return lambda model: os.getpid() == parent or os._exit(1)


@pytest.fixture(scope="module")
def serial():
    return vf.sweep(**SWEEP, jobs=1)


def test_two_jobs_give_the_rows_of_one(serial):
    pd.testing.assert_frame_equal(vf.sweep(**SWEEP, jobs=2), serial, check_exact=True)


@pytest.mark.slow
def test_two_jobs_and_dask_give_the_rows_of_one_job_under_rules(serial):
    expected = ruled_sweep(jobs=1)
    assert expected["status"].tolist() == ["ok", "ok"]
    pd.testing.assert_frame_equal(ruled_sweep(jobs=2), expected, check_exact=True)
    with local_cluster(2, threads_per_worker=2) as cluster:
        plain = vf.sweep(**SWEEP, scheduler=cluster.scheduler_address)
        ruled = ruled_sweep(scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(plain, serial, check_exact=True)
    pd.testing.assert_frame_equal(ruled, expected, check_exact=True)


def test_a_cluster_may_start_empty_and_grow(serial):
    with local_cluster(0, processes=False) as cluster:
        threading.Timer(0.5, cluster.scale, [3]).start()
        with pytest.warns(UserWarning, match="Waiting for a worker|jobs is ignored"):
            runs = vf.sweep(**SWEEP, scheduler=cluster.scheduler_address, jobs=2)
    pd.testing.assert_frame_equal(runs, serial, check_exact=True)


@pytest.mark.slow
def test_a_worker_with_another_copy_of_the_package_is_refused(monkeypatch, request):
    request.addfinalizer(key.release.cache_clear)
    key.release.cache_clear()
    monkeypatch.setattr(vf, "__version__", "99")
    with (
        local_cluster(1) as cluster,
        pytest.raises(vf.ScenarioError, match=r"The worker on \S+ has another copy"),
    ):
        vf.sweep(scheduler=cluster.scheduler_address)


@pytest.mark.slow
def test_a_run_that_kills_its_worker_is_reported():
    options = {"vary": {"users.n": [1, 2]}, "extend": ending_in_a_worker()}
    with pytest.raises(vf.SolveError, match="worker process died"):
        vf.sweep(**options, jobs=2)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1) as cluster,
        pytest.raises(vf.SolveError, match=r"KilledWorker.*keeps its finished rows"),
    ):
        vf.sweep(**options, scheduler=cluster.scheduler_address)


@pytest.mark.slow
def test_a_lost_scheduler_is_reported_and_the_rows_are_kept(tmp_path):
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}), local_cluster(1) as cluster:
        options = {"seeds": 9999, "measures": {"stop": lambda _: cluster.close()}}
        with pytest.raises(vf.SolveError, match="lost its scheduler"):
            vf.sweep(**options, scheduler=cluster.scheduler_address, out=tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["status"][0] == "ok"


@pytest.mark.slow
def test_a_long_sweep_moves_to_processes_by_itself(tmp_path):
    parent = os.getpid()

    def extend(model):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.2 if os.getpid() == parent and model.scenario.users.n == 2 else 0)

    runs = vf.sweep(None, {"users.n": range(1, 25)}, extend=extend, methods="social-optimum")
    assert runs["status"].tolist() == ["ok"] * 24
    assert len(list(tmp_path.iterdir())) > 1 or joblib.cpu_count() == 1


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_resumes_under_any_hash_seed(tmp_path):
    (tmp_path / "study.py").write_text(
        "import vfec_cvx as vf\n"
        "cap = lambda m, t: m.server.add_constraint('c', lambda v: v.price <= t)\n"
        "model = vf.Model(vf.paper_scenario(1))\n"
        "model.server.add_constraint('own', lambda v: v.own <= 0.25)\n"
        "model.rsu.remove_constraint('vehicle capacity')\n"
        "model.rsu.remove_constraint('incentive compatibility')\n"
        "vary = {'users.n': 1, 'extend.t': [10, 12]}\n"
        "own = {'own': lambda eq: eq.server.own if eq.method in {'cvxpy', 'exact'} else 0}\n"
        "runs = vf.sweep(model, vary, extend=cap, measures=own, gap=0.1, jobs=2, out='a.csv')\n"
        "print(runs[['server.price', 'own']].round(2).values.tolist())\n"
    )
    for seed in "12":
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONHASHSEED": seed}}
        run = subprocess.run([sys.executable, "study.py"], capture_output=True, **options)
        assert (run.stdout.strip(), run.returncode) == (b"[[10.0, 0.25], [12.0, 0.25]]", 0), run


def test_a_worker_gives_no_variable_the_number_of_one_that_it_was_sent(monkeypatch):
    cap, numbering = cp.Parameter(value=20), cp.lin_ops.lin_utils
    packed = workers._packed(plan.Plan(None, {"users.n": 1}, 1, extend=lambda model: cap))
    monkeypatch.setattr(numbering, "ID_COUNTER", numbering.Counter())  # as in a new process
    workers._unpacked(packed)
    assert cp.Variable().id > cap.id


@pytest.mark.slow
def test_a_plain_sweep_needs_no_optimiser():
    code = (
        "import sys, vfec_cvx as vf; vf.sweep(None, {'users.n': [1, 2]}, jobs=2);"
        "print('scipy.optimize' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "False\n", run.stderr


def test_an_extension_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(vf.ScenarioError, match=r"cannot be sent.*one job"):
        vf.sweep(None, {"users.n": [1, 2]}, extend=lambda model: lock.locked(), jobs=2)


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(vf.ScenarioError, match=f"Cannot reach a Dask scheduler at {address}"):
            vf.sweep(scheduler=address, out=tmp_path / "runs.csv")
    assert list(tmp_path.iterdir()) == []


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(vf.ScenarioError, match=r"pip install '\.\[dask\]'"):
        vf.sweep(scheduler="never used")
