"""Ctrl-C and standard output, with solvers that take both for themselves."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from oracles.cases import SOLVERS
from vfec_cvx.convex import console
from vfec_cvx.convex.solver import Problem, Solver
from vfec_cvx.errors import SolveError

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs sigwaitinfo")
WITH_SCIP = [*SOLVERS, *(["SCIP"] if find_spec("pyscipopt") else [])]


def regression(rows, columns):
    a = np.random.default_rng(0).normal(size=(rows, columns + 1))
    x = cp.Variable(columns)
    return Problem(cp.Minimize(cp.norm(a[:, 1:] @ x - a[:, 0])), [x >= 0])


def solve_until_stopped():
    """The child: for each line, solve again and again, and say when Ctrl-C has ended that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for line in sys.stdin:
        name, rows, columns = line.split()
        solver, problem = Solver(name), regression(int(rows), int(columns))
        problem.get_problem_data(name)
        try:
            print("solving", flush=True)
            while True:
                solver.solve(problem)
        except KeyboardInterrupt:
            print("stopped", flush=True)


@pytest.fixture(scope="module")
def child():
    code = f"from {__name__} import *; solve_until_stopped()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", code], cwd=root, **pipes) as process:
        yield process
        process.kill()


@pytest.fixture
def pythons_handler():
    """A test run in the background starts with SIGINT ignored."""
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("needs the main thread")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@on_linux
@pytest.mark.parametrize("solver", WITH_SCIP)
def test_no_ctrl_c_is_lost(child, solver):
    """Left to itself, SCS forgets a good part of these."""
    size = "30 10" if solver == "SCIP" else "300 100"
    watchdog = threading.Timer(120, child.kill)  # after a lost signal it would solve for ever
    watchdog.start()
    try:
        for delay in np.random.default_rng(0).uniform(0.01, 0.06, 15):
            print(solver, size, file=child.stdin)
            assert child.stdout.readline() == "solving\n"
            threading.Event().wait(delay)
            child.send_signal(signal.SIGINT)
            assert child.stdout.readline() == "stopped\n"
    finally:
        watchdog.cancel()


@on_linux
@pytest.mark.usefixtures("pythons_handler")
def test_a_solver_that_ignores_ctrl_c_is_not_waited_for(monkeypatch):
    released, ended = threading.Event(), threading.Event()

    def deaf(*_):
        threading.Event().wait(0.05)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            released.wait(60)
        finally:
            ended.set()

    interface = cp.reductions.solvers.conic_solvers.clarabel_conif.CLARABEL
    monkeypatch.setattr(interface, "solve_via_data", deaf)
    with pytest.raises(KeyboardInterrupt):
        Solver().solve(regression(300, 100))
    assert not ended.is_set()
    released.set()


@pytest.mark.usefixtures("pythons_handler")
def test_a_programs_own_handler_is_called_and_the_solve_is_repeated():
    calls, answers = [], iter(["stopped", "solved"])
    signal.signal(signal.SIGINT, lambda *_: calls.append("handler"))
    assert console.interruptible(lambda: next(answers), "stopped".__eq__) == "solved"
    assert calls == ["handler"]


@on_linux
@pytest.mark.usefixtures("pythons_handler")
def test_solves_in_threads_leave_ctrl_c_and_standard_output_as_they_were():
    def solve(name):
        return Solver(name).solve(regression(150, 50)).value

    stdout = sys.stdout
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(solve, SOLVERS * 8))
    assert values == pytest.approx([solve("SCS")] * len(values), rel=1e-5)
    assert sys.stdout is stdout
    assert not {signal.SIGINT, signal.SIGURG} & signal.pthread_sigmask(signal.SIG_BLOCK, ())
    with pytest.raises(KeyboardInterrupt):
        os.kill(os.getpid(), signal.SIGINT), threading.Event().wait(10)


def test_a_failing_scs_prints_only_on_request(capfd):
    x = cp.Variable(2)
    problem = Problem(cp.Minimize(cp.norm(x - 1e300)), [x <= 0])
    with pytest.raises(cp.SolverError):
        cp.Problem(problem.objective, problem.constraints).solve("SCS", max_iters=100)
    assert capfd.readouterr().out  # so there is something to hold back
    with pytest.raises(SolveError):
        Solver("SCS").solve(problem)
    assert capfd.readouterr().out == ""
    Solver("SCS", {"verbose": True}).solve(regression(30, 10))
    assert "Splitting Conic Solver" in capfd.readouterr().out


def test_other_threads_print_while_one_is_muted(capsys):
    with ThreadPoolExecutor(1) as pool, console.muted():
        print("dropped")
        pool.submit(print, "kept").result()
    print("after")
    assert capsys.readouterr().out == "kept\nafter\n"
