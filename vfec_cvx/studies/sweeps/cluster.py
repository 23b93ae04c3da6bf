"""A Dask cluster as a pool of workers, each of which must have this same package."""

import logging
import re
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.studies.sweeps.pool import RESUME, Pool

PATIENCE, FOR_WORKERS = 10.0, 30.0  # seconds to wait for a scheduler, and while it has no worker
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\w:.%]+\]):\d{1,5}|inproc://\S+")


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """The workers of the scheduler at this address, whenever they join."""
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
        cluster = _Cluster(client, address)
        yield Pool(cluster.submit, cluster.size, cluster.result)
    except (KilledWorker, CancelledError, OSError) as error:
        raise SolveError(
            f"The cluster at {address} lost its scheduler or workers ({type(error).__name__}). "
            f"{RESUME}"
        ) from None
    finally:
        client.close()
        log.disabled = was_disabled


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        release, self._checked = _sent_by_value()
        self._release = release()
        self._empty_since: float | None = None
        try:
            client.wait_for_workers(1, timeout=FOR_WORKERS)
        except TimeoutError:
            raise ScenarioError(
                f"The scheduler at {address} has no workers. Start one: `dask worker {address}`."
            ) from None
        for worker, found in client.run(release).items():
            self._require_same(worker, found)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        task = work.__module__, work.__name__, arguments
        return self._client.submit(self._checked, self._release, *task, pure=False)

    def size(self) -> int:
        return sum(self._client.nthreads().values())

    def result(self, future: Any, timeout: float) -> Any:
        try:
            worker, found, result = future.result(timeout)
        except TimeoutError:
            self._require_workers()
            raise
        self._empty_since = None
        self._require_same(worker, found)
        return result

    def _require_same(self, worker: str, found: str) -> None:
        if found != self._release:
            raise ScenarioError(
                f"The worker {worker} needs vfec_cvx {self._release}, but has {found}. Install "
                f"the same version there, and restart it. {RESUME}"
            )

    def _require_workers(self) -> None:
        gone = f"All workers have left the scheduler at {self._address}"
        if self.size():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            warnings.warn(f"{gone}. Waiting {FOR_WORKERS:g} s for one to join.", stacklevel=2)
        elif time.monotonic() > self._empty_since + FOR_WORKERS:
            raise SolveError(f"{gone}. Start one with `dask worker {self._address}`. {RESUME}")


def _sent_by_value() -> tuple[Callable[[], str], Callable[..., Any]]:
    """Two functions that use nothing of this package, and so run on a worker with any other."""

    def release() -> str:
        """The version, and a digest of the code: two clones may differ under one version."""
        import hashlib
        from pathlib import Path

        try:
            package = __import__("vfec_cvx")
        except ImportError:
            return "none"
        if "_digest" not in vars(package):
            sources = (
                path.read_bytes().split() for path in Path(package.__path__[0]).rglob("*.py")
            )
            code = b" ".join(sorted(b" ".join(words) for words in sources))
            vars(package)["_digest"] = hashlib.sha256(code).hexdigest()[:8]
        return f"{package.__version__} (code {package._digest})"

    def checked(wanted: str, module: str, name: str, arguments: tuple[Any, ...]) -> Any:
        from importlib import import_module

        from distributed import get_worker

        result = getattr(import_module(module), name)(*arguments) if release() == wanted else None
        return get_worker().address, release(), result

    return release, checked
