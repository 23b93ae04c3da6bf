"""Doing a plan's runs here, in local processes or on Dask. The rows always come back in order."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext
from itertools import islice
from typing import Any

from vfec_cvx.basics.tolerances import TINY
from vfec_cvx.basics.values import Progress, no_progress, whole
from vfec_cvx.files.write.progress import progress_bar
from vfec_cvx.studies.sweeps.cluster import dask_pool
from vfec_cvx.studies.sweeps.parcel import pack, work
from vfec_cvx.studies.sweeps.pool import Pool, process_pool
from vfec_cvx.studies.sweeps.runs import Row, Runs

CHUNK_SECONDS = 0.2  # long beside the cost of a message, and little to lose in a crash
WORTH_PROCESSES = 4.0  # seconds of work left; a process takes about one to start
REPORT_SECONDS, POLL_SECONDS = 0.1, 1.0  # between two reports, and two looks at a busy pool
MAX_JOBS = 1024


def run_all(
    plan: Runs,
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
    finished, next_report = plan.runs - count, 0.0

    def show(label: str = "", done: float = 0.0, total: float | None = None) -> None:
        """The sweep's progress, and within it that of the run in hand."""
        nonlocal next_report
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + REPORT_SECONDS
            title = f"Run {min(finished + 1, plan.runs):,} of {plan.runs:,}"
            part = done / total if total else 0.0
            report(f"{title}, {label}" if label else title, finished + part, plan.runs)

    bar = progress_bar() if progress else nullcontext(no_progress)
    with bar as report, closing(_rows(plan, runs, count, jobs, scheduler, show)) as rows:
        for row in rows:
            keep(row)
            finished += 1
            show()


def _rows(
    plan: Runs,
    runs: Iterator[int],
    count: int,
    jobs: int | None,
    scheduler: str | None,
    show: Progress,
) -> Generator[Row, None, None]:
    """Without `jobs`, runs start here, and move to every core once that is seen to pay."""
    if scheduler is not None:
        if jobs is not None:
            warnings.warn("jobs is ignored: the scheduler's workers do the runs.", stacklevel=5)
        with dask_pool(scheduler) as pool:
            yield from _in_chunks(pool, pack(plan), runs, show)
        return
    packed = b"" if jobs == 1 else pack(plan)
    if jobs is None:
        yield plan.row(next(runs), show)  # it pays for the imports, so its time says little
        count, start = count - 1, time.perf_counter()
        for done, run in enumerate(runs, 1):
            yield plan.row(run, show)
            spent = time.perf_counter() - start
            if spent > CHUNK_SECONDS and spent / done * (count - done) > WORTH_PROCESSES:
                from joblib import cpu_count

                jobs, count = cpu_count(), count - done
                break
    if jobs is None or min(jobs, count) == 1:
        yield from (plan.row(run, show) for run in runs)
    else:
        with process_pool(min(jobs, count)) as pool:
            yield from _in_chunks(pool, packed, runs, show)


def _in_chunks(pool: Pool, packed: bytes, runs: Iterator[int], show: Progress) -> Iterator[Row]:
    """Keep a few chunks waiting for each worker, and size them by the time that runs take."""
    waiting: deque[Any] = deque()
    length, received, spent, done, room = 1, 0, 0.0, 0.0, 0
    while True:
        if received % max(room, 1) == 0:  # workers may join a cluster
            room = 3 * max(pool.size(), 1)
        while len(waiting) < room and (chunk := list(islice(runs, length))):
            waiting.append(pool.submit(work, packed, chunk))
        if not waiting:
            return
        try:
            finished, seconds = pool.result(waiting[0], POLL_SECONDS)
        except TimeoutError:
            show("", 0.0, None)
            continue
        waiting.popleft()
        yield from finished
        received, spent, done = received + 1, 0.8 * spent + seconds, 0.8 * done + len(finished)
        length = max(1, min(2 * length, int(CHUNK_SECONDS * done / max(spent, TINY))))
