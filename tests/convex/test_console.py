"""Ctrl-C and standard output, with solvers that take both for themselves."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import cvxpy as cp
import pytest

import vfec_cvx as vf
from oracles.cases import SOLVERS
from vfec_cvx.convex.solver import Problem, Solver

on_posix = pytest.mark.skipif(os.name != "posix", reason="sends a signal")
ENDLESS = """
import signal, sys, cvxpy as cp, numpy as np, vfec_cvx as vf
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
problem = vf.Screening(np.ones(400))
for good in ("work", "data"):
    problem.add_term(good, lambda x: -(x**2), rng.uniform(1, 3, 400))
problem.add_term("pay", lambda x: x)
problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) + 3 * cp.sqrt(v.data) - v.pay))
try:
    print("solving", flush=True)
    while True:
        problem.solve(sys.argv[1])
except KeyboardInterrupt:
    print("stopped")
"""


@on_posix
@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_in_a_large_contract_is_a_keyboard_interrupt(solver):
    """SCS and ECOS may forget a signal, so it is sent again if the solve goes on."""
    command = [sys.executable, "-c", ENDLESS, solver]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "solving\n"
        threading.Event().wait(3)
        for _ in range(3):
            child.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                child.wait(60)
                break
        child.kill()
        assert (child.stdout.read(), child.wait()) == ("stopped\n", 0)


@on_posix
def test_solves_in_threads_leave_ctrl_c_and_standard_output_as_they_were():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("needs the main thread")
    scenario, stdout = vf.paper_scenario(5), sys.stdout

    def order(solver):
        return vf.respond(scenario, 2.0, "cvxpy", solver=solver).server.utility

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in the background
    try:
        with ThreadPoolExecutor(4) as pool:
            utilities = list(pool.map(order, SOLVERS * 4))
        with pytest.raises(KeyboardInterrupt):
            os.kill(os.getpid(), signal.SIGINT), threading.Event().wait(10)
    finally:
        signal.signal(signal.SIGINT, before)
    assert utilities == pytest.approx([vf.respond(scenario, 2.0).server.utility] * len(utilities))
    assert sys.stdout is stdout


def test_a_failing_scs_prints_only_on_request(capfd):
    x = cp.Variable(2)
    problem = Problem(cp.Minimize(cp.norm(x - 1e300)), [x <= 0])
    with pytest.raises(cp.SolverError):
        cp.Problem(problem.objective, problem.constraints).solve("SCS", max_iters=100)
    assert capfd.readouterr().out  # so there is something to hold back
    with pytest.raises(vf.SolveError):
        Solver("SCS").solve(problem)
    assert capfd.readouterr().out == ""
    vf.Model(vf.paper_scenario(2)).respond(2.0, "SCS", solver_options={"verbose": True})
    assert "Splitting Conic Solver" in capfd.readouterr().out
