"""Many runs: a grid of values, times seeds, times methods."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.output.files import as_typed
from vfec_cvx.output.progress import progress_bar
from vfec_cvx.results import Contract, no_progress
from vfec_cvx.studies.measures import MEASURES, USABLE, UTILITIES
from vfec_cvx.studies.sweeps.fingerprint import fingerprint
from vfec_cvx.studies.sweeps.grid import Source
from vfec_cvx.studies.sweeps.journal import open_journal
from vfec_cvx.studies.sweeps.plan import Extension, Plan
from vfec_cvx.studies.sweeps.workers import run_all
from vfec_cvx.values import Progress

if TYPE_CHECKING:
    import pandas as pd

PART = 2000  # rows read at a time


def sweep(
    scenario: Source = None,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    methods: str | Iterable[str] | None = None,
    extend: Extension = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    max_solves: int | None = None,
    contract: Contract | Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Solve the game at every combination of values, for every seed and method.

    Runs with the same seed share their random draws. See docs/studies.md.

    Parameters
    ----------
    scenario
        A scenario, or its file or dict; by default the paper's. Each seed draws its users anew.
        A `Model` stands for its scenario, and its rules hold in every run.
    vary
        For each field, such as "server.capacity", its values: a list, or text as the command
        line takes it ("100:300:50").
    seeds
        How many seeds, counting up from the scenario's own.
    methods
        Any of "exact", "cvxpy", "paper" and the other rows of `baselines`. By default "exact";
        with a model, an extension or a setting of the solver, "cvxpy".
    extend
        A function that changes the `Model` of each "cvxpy" run, and of the three benchmarks. It
        gets a keyword argument NAME for each varied "extend.NAME".
    solver, solver_options, gap, time_limit, max_solves
        For `Model.solve`, in each run. One that reaches a limit has the `status` "unconverged".
    contract
        A signed contract, as for `vf.solve`, which every run keeps.
    jobs
        The number of local processes. By default one a core, unless the sweep is short.
    scheduler
        The address of a Dask scheduler, whose workers then do the runs.
    out
        A CSV file that gets each row as it is done. The same sweep resumes from it.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        One row a run. A run that failed has the `status` "failed", and a `reason`.
    """
    import pandas as pd

    search = {"solver": solver, "solver_options": solver_options, "gap": gap}
    search |= {"time_limit": time_limit, "max_solves": max_solves}
    plan = Plan(scenario, {} if vary is None else vary, seeds, methods, extend, search, contract)
    with completed(plan, out, jobs, scheduler, progress) as path:
        runs = pd.concat(read_parts(plan, path)).sort_values("run", ignore_index=True)
    warn_of_unusable([runs])
    return runs


@contextmanager
def completed(
    plan: Plan,
    out: str | PathLike[str] | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> Iterator[Path]:
    """Do the runs that `out` lacks, and give its path. Without `out` the file is temporary."""
    with ExitStack() as stack:
        if out is None:
            out = Path(stack.enter_context(TemporaryDirectory(prefix="vfec-")), "runs.csv")
        elif not isinstance(out, str | PathLike):
            raise ScenarioError(f"out must be the path of a CSV file, not {out!r}.")
        path = Path(out)
        with ExitStack() as writing:
            with progress_bar(delay=2.0) if progress else nullcontext(no_progress) as report:
                fillers = {"welfare": partial(_welfare, plan, report)}
                opened = open_journal(path, plan.columns, fingerprint(plan), plan.runs, fillers)
                journal = writing.enter_context(opened)
            count = plan.runs - journal.finished
            run_all(plan, journal.missing(), count, journal.append, jobs, scheduler, progress)
        yield path


def _welfare(plan: Plan, report: Progress, row: dict[str, str]) -> Any:
    """For a row of the first release: the sum of its utilities, unless that does not settle it."""
    report("Adding the column welfare", int(row["run"]), plan.runs)
    if row["status"] == "failed":
        return None
    is_doubtful = row["method"] == "cloud" or (row["method"] == "paper" and row["status"] != "ok")
    if is_doubtful or not all(row[name] for name in UTILITIES):
        return plan.row(int(row["run"]))[plan.columns.index("welfare")]
    return sum(float(row[name]) for name in UTILITIES)


def read_parts(plan: Plan, path: Path) -> Iterator["pd.DataFrame"]:
    """The rows of a completed file, a few thousand at a time, with the same types in each part."""
    import pandas as pd

    # Python reads back every digit of a number, which older pandas does not.
    readers: dict[str, Callable[[str], Any]] = dict.fromkeys(MEASURES, lambda t: float(t or "nan"))
    readers["reason"] = as_typed
    for axis in plan.grid.axes:
        if set(map(type, axis.values)) not in ({int}, {bool}):
            readers[axis.name] = float if axis.is_numeric else as_typed
    with pd.read_csv(
        path, usecols=plan.columns, converters=readers, keep_default_na=False, chunksize=PART
    ) as parts:
        yield from parts


def warn_of_unusable(parts: Iterable["pd.DataFrame"]) -> int:
    """Warn of the runs that means leave out, and return their number."""
    total, count, first = 0, 0, ""
    for part in parts:
        reasons = part["reason"][~part["status"].isin(USABLE)]
        total, count = total + len(part), count + len(reasons)
        first = first or next(iter(reasons), "")
    if count:
        warnings.warn(
            f"{count:,} of {total:,} runs failed, did not converge or do not apply, and means "
            f"leave them out. The first reason: {first}",
            stacklevel=3,
        )
    return count
