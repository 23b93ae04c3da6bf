"""Doing a plan's runs here, or through joblib elsewhere. The rows always come back in order."""

import os
import pickle
import platform
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing, nullcontext, suppress
from functools import lru_cache
from multiprocessing import Pipe
from typing import Any

from vfec_cvx.basics.values import Progress, no_progress, whole
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.progress import progress_bar
from vfec_cvx.studies.measures import Outcome
from vfec_cvx.studies.sweeps.key import release
from vfec_cvx.studies.sweeps.plan import Plan
from vfec_cvx.studies.sweeps.runs import RESUME, Row

SAMPLE_SECONDS = 0.2  # of runs, from which the time for the rest is judged
WORTH_PROCESSES = 4.0  # seconds of work left; a process takes about one to start
MAX_JOBS = 1024
_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and CVXPY has global state


def run_all(
    plan: Plan,
    runs: Iterator[int],
    count: int,
    keep: Callable[[Row], None],
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> None:
    """Do `count` runs, and pass each row to `keep`. The last three arguments are `sweep`'s."""
    jobs = None if jobs is None else whole("jobs", jobs, 1, MAX_JOBS)
    finished = plan.runs - count

    def show(label: str = "", done: float = 0.0, total: float | None = None) -> None:
        """The sweep's progress, and within it that of the run in hand."""
        title = f"Run {min(finished + 1, plan.runs):,} of {plan.runs:,} {label}".strip()
        report(title, finished + (done / total if total else 0.0), plan.runs)

    bar = progress_bar() if progress else nullcontext(no_progress)
    with bar as report, closing(_outcomes(plan, runs, count, jobs, scheduler, show)) as outcomes:
        for outcome in outcomes:
            keep(plan.row(outcome))
            finished += 1
            show()


def _outcomes(
    plan: Plan,
    runs: Iterator[int],
    count: int,
    jobs: int | None,
    scheduler: str | None,
    show: Progress,
) -> Generator[Outcome, None, None]:
    """Without `jobs`, runs start here, and move to every core once that is seen to pay."""
    if not count or (scheduler is None and 1 in (jobs, count)):
        yield from (plan.attempt(run, show) for run in runs)
        return
    packed = _packed(plan)
    if scheduler is None and jobs is None:
        yield plan.attempt(next(runs), show)  # it pays for the imports, so its time says little
        start = time.perf_counter()
        for done, run in enumerate(runs, 1):
            yield plan.attempt(run, show)
            spent = time.perf_counter() - start
            if spent > SAMPLE_SECONDS and spent / done * (count - 1 - done) > WORTH_PROCESSES:
                break
        else:
            return

    from joblib import cpu_count, delayed

    from vfec_cvx.studies.sweeps.dask_backend import on_cluster

    tasks = (delayed(_work)(packed, run) for run in runs)
    if scheduler is None:
        answers = _in_processes(tasks, min(jobs or cpu_count(), count))
    else:
        if jobs is not None:
            warnings.warn("jobs is ignored: the scheduler's workers do the runs.", stacklevel=5)
        answers = on_cluster(tasks, scheduler)
    try:
        for host, outcome in answers:
            _require_same_problem(plan, host, outcome)
            yield outcome
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks that it drops
            answers.close()


def _require_same_problem(plan: Plan, host: str, outcome: Outcome) -> None:
    if not outcome["stamp"].startswith(release()):
        raise ScenarioError(
            f"The worker on {host} has another copy of vfec_cvx than {release()}. Install the "
            f"same there, and restart it. {RESUME}"
        )
    if plan.subject.has_users_code and outcome["stamp"] != plan.key(outcome["run"]):
        raise ScenarioError(
            f"The worker on {host} built another problem for run {outcome['run']} than this "
            "process does. A law, a rule or the extension reads something that differs there, "
            "such as a module's variable, a file or a random number. Read that once, outside the "
            f"function, or use one job. {RESUME}"
        )


def _in_processes(tasks: Iterator[Any], jobs: int) -> Generator[Any, None, None]:
    """They never import the caller's script, which so needs no main guard.

    Each sweep has new ones, since an old one would hold old copies of the user's modules.
    """
    from joblib import Parallel

    lifeline, held = Pipe(duplex=False)
    parallel = Parallel(jobs, "loky", "generator", initializer=_serve, initargs=(lifeline,))
    try:
        with lifeline, held:
            yield from parallel(tasks)
    except BrokenExecutor:
        raise SolveError(
            f"A worker process died, most likely for want of memory. Try fewer jobs. {RESUME}"
        ) from None


def _serve(lifeline: Any) -> None:
    """Keep off standard output, and end when the parent closes its end of the pipe, or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()


def _work(packed: bytes, run: int) -> tuple[str, Outcome]:
    with _one_at_a_time:
        return platform.node(), _unpacked(packed).attempt(run)


def _packed(plan: Plan) -> bytes:
    """A lambda, or a function from a notebook or a script, goes by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps((plan, _cvxpy_count(plan, 0)))
    except Exception as error:
        raise ScenarioError(
            f"The rules cannot be sent to other processes ({error}). Make such objects inside "
            "the extension or the rule, or use one job."
        ) from None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Plan:
    try:
        plan, count = pickle.loads(packed)
    except Exception as error:
        raise ScenarioError(
            f"A worker cannot load the sweep ({type(error).__name__}: {error}). Give it the same "
            "Python as here, and every module that the extension imports."
        ) from None
    _cvxpy_count(plan, count)
    return plan


def _cvxpy_count(plan: Plan, least: int) -> int:
    """A worker must not give a new CVXPY object the number of one that it was sent."""
    if not plan.subject.has_users_code:
        return 0
    from vfec_cvx.convex.internals import next_number

    return next_number(least)
