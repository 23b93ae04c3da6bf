"""A pool of workers, and the one of local processes."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from typing import Any, NamedTuple

from vfec_cvx.errors import SolveError

RESUME = "A sweep with a file keeps its finished rows, and carries on when it is run again."
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class Pool(NamedTuple):
    """How to start a task, how many can run at once, and how to wait some seconds for one."""

    submit: Callable[..., Any]
    size: Callable[[], int]
    result: Callable[[Any, float], Any] = lambda future, timeout: future.result(timeout)


@contextmanager
def process_pool(jobs: int) -> Iterator[Pool]:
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
            f"A worker process died, most likely for want of memory. Try fewer jobs. {RESUME}"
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
