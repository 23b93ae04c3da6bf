"""Doing a plan's runs here, in local processes or on Dask. The rows always come back in order."""

import logging
import os
import pickle
import re
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import lru_cache
from itertools import islice
from multiprocessing import Pipe
from typing import Any, NamedTuple, TypeAlias

import vfec_cvx
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.output.progress import progress_bar
from vfec_cvx.studies.sweeps.plan import Plan
from vfec_cvx.values import whole

Row: TypeAlias = list[Any]

CHUNK_SECONDS = 0.2  # long beside the cost of a message, and little to lose in a crash
WORTH_PROCESSES = 4.0  # seconds of work left; a process takes about one to start
PATIENCE, FIRST_WORKER = 10.0, 30.0  # seconds to wait for a scheduler, and for its first worker
MAX_JOBS = 1024
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\w:.%]+\]):\d{1,5}|inproc://\S+")
_RESUME = "A sweep with a file keeps its finished rows, and carries on when it is run again."
_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and CVXPY has global state


class Pool(NamedTuple):
    """How to start a task, which gives a future, and how many tasks can run at once."""

    submit: Callable[..., Any]
    size: Callable[[], int]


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
    if not count:
        return
    bar = progress_bar() if progress else nullcontext(lambda *_: None)
    next_report = 0.0
    with bar as report, closing(_rows(plan, runs, count, jobs, scheduler)) as rows:
        for done, row in enumerate(rows, plan.runs - count + 1):
            keep(row)
            if time.monotonic() > next_report:
                next_report = time.monotonic() + 0.1
                report(f"Run {done:,} of {plan.runs:,}", done, plan.runs)


def _rows(
    plan: Plan, runs: Iterator[int], count: int, jobs: int | None, scheduler: str | None
) -> Generator[Row, None, None]:
    """Without `jobs`, runs start here, and move to every core once that is seen to pay."""
    if scheduler is not None:
        if jobs is not None:
            warnings.warn("jobs is ignored: the scheduler's workers do the runs.", stacklevel=5)
        with _dask(scheduler) as pool:
            yield from _in_chunks(pool, _packed(plan), runs)
        return
    packed = b"" if jobs == 1 else _packed(plan)
    if jobs is None:
        yield plan.row(next(runs))  # it pays for the imports, so its time says little
        count, start = count - 1, time.perf_counter()
        for done, run in enumerate(runs, 1):
            yield plan.row(run)
            spent = time.perf_counter() - start
            if spent > CHUNK_SECONDS and spent / done * (count - done) > WORTH_PROCESSES:
                from joblib import cpu_count

                jobs, count = cpu_count(), count - done
                break
    if jobs is None or min(jobs, count) == 1:
        yield from map(plan.row, runs)
    else:
        with _processes(min(jobs, count)) as pool:
            yield from _in_chunks(pool, packed, runs)


def _in_chunks(pool: Pool, packed: bytes, runs: Iterator[int]) -> Iterator[Row]:
    """Keep a few chunks waiting for each worker, and size them by the time that runs take."""
    waiting: deque[Any] = deque()
    length, received, spent, done, room = 1, 0, 0.0, 0.0, 0
    while True:
        if received % max(room, 1) == 0:  # workers may join a cluster
            room = 3 * max(pool.size(), 1)
        while len(waiting) < room and (chunk := list(islice(runs, length))):
            waiting.append(pool.submit(_work, packed, chunk))
        if not waiting:
            return
        finished, seconds = waiting.popleft().result()
        yield from finished
        received, spent, done = received + 1, 0.8 * spent + seconds, 0.8 * done + len(finished)
        length = max(1, min(2 * length, int(CHUNK_SECONDS * done / max(spent, 1e-6))))


def _work(packed: bytes, runs: list[int]) -> tuple[list[Row], float]:
    with _one_at_a_time:
        plan, start = _unpacked(packed), time.perf_counter()
        return [plan.row(run) for run in runs], time.perf_counter() - start


def _packed(plan: Plan) -> bytes:
    """The plan as bytes. A lambda, or a function from a notebook or a script, goes by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps(plan)
    except Exception as error:
        raise ScenarioError(
            f"The extension cannot be sent to other processes ({error}). Let it make such objects "
            "inside the function, or use one job."
        ) from None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Plan:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise ScenarioError(
            f"A worker cannot load the sweep ({type(error).__name__}: {error}). Give it the same "
            "Python as here, and every module that the extension imports."
        ) from None


@contextmanager
def _processes(jobs: int) -> Iterator[Pool]:
    """Fresh interpreters that never import the caller's script, which so needs no main guard."""
    from joblib.externals import loky

    lifeline, held = Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(jobs, initializer=_serve, initargs=(lifeline,), env=_ONE_THREAD)
    try:
        with _interrupts_ignored():
            pool.submit(int)  # starts the processes
        yield Pool(pool.submit, lambda: jobs)
    except BrokenExecutor:
        raise SolveError(
            f"A worker process died, most likely for want of memory. Try fewer jobs. {_RESUME}"
        ) from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Processes that start meanwhile leave Ctrl-C to this one, from their first moment."""
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _serve(lifeline: Any) -> None:
    """Keep off standard output, and end when the parent closes its end of the pipe, or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker, Security
    except ImportError:
        raise ScenarioError(
            "A scheduler needs Dask, which is not installed. In the project's folder, run "
            "`pip install '.[dask]'`."
        ) from None
    if not (isinstance(address, str) and _ADDRESS.fullmatch(address)):
        raise ScenarioError(f"scheduler must be an address like tcp://HOST:8786, not {address!r}.")
    if address.startswith("tls:") and not Security().tls_ca_file:
        raise ScenarioError(f"{address} needs certificates. Set distributed.comm.tls for Dask.")
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ScenarioError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    log = logging.getLogger("distributed.client")  # it prints tracebacks when the scheduler goes
    was_disabled, log.disabled = log.disabled, True
    try:
        _require_workers(client, address)
        yield Pool(
            lambda *task: client.submit(*task, pure=False), lambda: sum(client.nthreads().values())
        )
    except (KilledWorker, CancelledError, OSError) as error:
        raise SolveError(
            f"The cluster at {address} lost its scheduler or workers ({type(error).__name__}). "
            f"{_RESUME}"
        ) from None
    finally:
        client.close()
        log.disabled = was_disabled


def _require_workers(client: Any, address: str) -> None:
    def release() -> str:  # nested, so that it reaches a worker that lacks this package
        try:
            return __import__("vfec_cvx").__version__
        except ImportError:
            return "none"

    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER)
    except TimeoutError:
        raise ScenarioError(
            f"The scheduler at {address} has no workers. Start one with `dask worker {address}`."
        ) from None
    for worker, found in client.run(release).items():
        if found != vfec_cvx.__version__:
            raise ScenarioError(
                f"The worker {worker} needs vfec_cvx {vfec_cvx.__version__}, but has {found}. "
                "Install the same release there."
            )
