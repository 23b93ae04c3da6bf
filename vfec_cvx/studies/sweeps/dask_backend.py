"""joblib on a Dask cluster."""

import re
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from itertools import chain
from typing import Any

from joblib.parallel import AutoBatchingMixin, Parallel, ParallelBackendBase

from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.studies.sweeps.runs import RESUME


def on_cluster(tasks: Iterator[Any], address: str) -> Generator[Any, None, None]:
    """The tasks' results in order, from the workers of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError(
            "A scheduler needs Dask, which is not installed. In the project's folder, run "
            "`pip install '.[dask]'`."
        ) from None
    if not re.fullmatch(r"\S+:\d+", str(address)):
        raise ScenarioError(f"scheduler must be an address like tcp://HOST:8786, not {address!r}.")
    try:
        client = Client(address, set_as_default=False)
    except Exception as error:
        raise ScenarioError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn(
                f"Waiting for a worker. Start one: `dask worker {address}`.", stacklevel=6
            )
        try:
            for first in tasks:  # joblib fixes its number of jobs, so a larger cluster starts anew
                backend = _Cluster(client)
                parallel = Parallel(backend=backend, return_as="generator")
                yield from parallel(chain([first], backend.until_it_grows(tasks)))
        except ScenarioError:
            raise
        except (Exception, CancelledError) as error:
            raise SolveError(
                f"The cluster at {address} has lost its scheduler, or its workers cannot do a run "
                f"({type(error).__name__}: {error}). {RESUME}"
            ) from None


class _Cluster(AutoBatchingMixin, ParallelBackendBase):  # type: ignore[misc]
    """joblib's own backend for Dask waits for ever for a task that has killed its workers, and
    leaves a cluster of one thread idle.
    """

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        self._threads = self._threads_at_first = sum(client.nthreads().values())

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(self._threads_at_first, 2)

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Any:
        self._threads = sum(self._client.nthreads().values())
        future = self._client.submit(func, pure=False)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> Any:
        return future.result()

    def until_it_grows(self, tasks: Iterator[Any]) -> Iterator[Any]:
        for task in tasks:
            yield task
            if self._threads > self._threads_at_first:
                return
