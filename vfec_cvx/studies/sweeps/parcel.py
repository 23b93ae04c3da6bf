"""A plan as bytes, and what a worker does with them. It imports little, as each worker must."""

import pickle
import sys
import threading
import time
from functools import lru_cache

from vfec_cvx.errors import ScenarioError
from vfec_cvx.studies.sweeps.runs import Row, Runs

_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and CVXPY has global state


def work(packed: bytes, runs: list[int]) -> tuple[list[Row], float]:
    """The rows of these runs, and the seconds that they took."""
    with _one_at_a_time:
        plan, start = _unpacked(packed), time.perf_counter()
        return [plan.row(run) for run in runs], time.perf_counter() - start


def pack(plan: Runs) -> bytes:
    """The plan as bytes. A lambda, or a function from a notebook or a script, goes by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps((plan, _cvxpy_count(0)))
    except Exception as error:
        raise ScenarioError(
            f"The rules cannot be sent to other processes ({error}). Make such objects inside "
            "the extension or the rule, or use one job."
        ) from None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Runs:
    try:
        plan, count = pickle.loads(packed)
    except Exception as error:
        raise ScenarioError(
            f"A worker cannot load the sweep ({type(error).__name__}: {error}). Give it the same "
            "Python as here, and every module that the extension imports."
        ) from None
    _cvxpy_count(count)
    return plan


def _cvxpy_count(least: int) -> int:
    """A worker must not give a new CVXPY object the number of one that it was sent."""
    if "cvxpy" not in sys.modules:
        return 0
    from vfec_cvx.convex.internals import next_number

    return next_number(least)
