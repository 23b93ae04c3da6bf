"""Keep a solver from taking over the console: Ctrl-C and standard output stay Python's.

SCS and ECOS catch Ctrl-C themselves, and forget one that comes in their set-up or last iterations:
3 of 150 signals at random moments of a search. So on Linux they run in a second thread, while the
main one waits for the signal. That costs about 0.4 ms a solve.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, TypeVar

Answer = TypeVar("Answer")
NUDGE = 0.01  # seconds between the signals that ask a solver to stop

_handler = threading.Lock()  # two solves at once would restore each other's signal handler for good
_stdout = threading.Lock()
_muted: set[int] = set()


def abandonable(solve: Callable[[], Answer]) -> Answer:
    """For a solver that ignores Ctrl-C: leave it to finish alone, and drop its answer."""
    return _started(solve).result()


def interruptible(
    solve: Callable[[], Answer], was_stopped: Callable[[Answer], bool], holds_gil: bool = False
) -> Answer:
    """For a solver that catches Ctrl-C itself: hand the signal on to Python's handler."""
    can_watch = (
        sys.platform == "linux"
        and not holds_gil
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    while True:
        with _handler:
            answer = _watched(solve) if can_watch else solve()
        if not was_stopped(answer):
            return answer
        signal.raise_signal(signal.SIGINT)  # if this returns, the program wants to go on


def _watched(solve: Callable[[], Answer]) -> Answer:
    """Such a solver forgets a Ctrl-C that comes in its set-up or its last iterations.

    So it runs aside, while this thread waits for the signal, which then reaches no handler.
    """
    assert sys.platform == "linux"
    awaited, waiter = {signal.SIGINT, signal.SIGURG}, threading.get_ident()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
        answer = _started(solve)
        # SIGURG is ignored by default, so it does no harm if it comes after the wait.
        answer.add_done_callback(lambda _: signal.pthread_kill(waiter, signal.SIGURG))
        while signal.sigwaitinfo(awaited).si_signo != signal.SIGINT:
            if answer.done():
                return answer.result()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    while not wait([answer], NUDGE).done:
        with suppress(KeyboardInterrupt):  # the solver's handler is not always in place
            signal.raise_signal(signal.SIGINT)
    raise KeyboardInterrupt


def _started(solve: Callable[[], Answer]) -> Future[Answer]:
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(solve())
        except BaseException as error:
            answer.set_exception(error)

    _thread.start_new_thread(run, ())  # a `Thread` would get going before the caller can wait
    return answer


@contextmanager
def muted() -> Iterator[None]:
    """Drop what this thread prints. Other threads print as before."""
    with _stdout:
        _muted.add(threading.get_ident())
        if sys.stdout is not None and not isinstance(sys.stdout, _Sieve):
            sys.stdout = _sieve(sys.stdout)
    try:
        yield
    finally:
        with _stdout:
            _muted.discard(threading.get_ident())
            if not _muted and isinstance(sys.stdout, _Sieve):
                sys.stdout = sys.stdout.stream


class _Sieve:
    """A stream without the writes of the muted threads."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in _muted else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# Kept alive: `print` holds no reference of its own, and another thread may be inside it.
_sieve: Callable[[Any], Any] = lru_cache(maxsize=8)(_Sieve)
