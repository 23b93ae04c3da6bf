"""Many runs: a grid of values, times seeds, times methods."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from os import PathLike
from tempfile import TemporaryFile
from typing import IO, TYPE_CHECKING, Any

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.files.write.files import as_typed, check_writable
from vfec_cvx.market.results import Contract
from vfec_cvx.studies.measures import USABLE
from vfec_cvx.studies.sweeps.grid import Source
from vfec_cvx.studies.sweeps.journal import Journal, locked
from vfec_cvx.studies.sweeps.plan import Plan
from vfec_cvx.studies.sweeps.runs import Measures, Solutions
from vfec_cvx.studies.sweeps.workers import run_all

if TYPE_CHECKING:
    import pandas as pd

    from vfec_cvx.contracts.problem import Screening
    from vfec_cvx.games.game import Game

RAISED = re.compile(r"\b\w*(Error|Exception)\b")  # the package's own reasons name none
UNMEASURED = "(The measure .* has no value.*)"  # as `Plan.row` remarks


def sweep(
    scenario: "Source | Screening | Game | Callable[..., Any]" = None,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    methods: str | Iterable[str] | None = None,
    solutions: "Solutions | None" = None,
    extend: Extension = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    max_solves: int | None = None,
    certify: bool | None = None,
    money: str | None = None,
    contract: Contract | Mapping[str, Any] | None = None,
    measures: Measures | None = None,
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
        A `Model` stands for its scenario, and its rules hold in every run. A `Screening` or a
        `Game` has the fields of its `replace`. It may also be a function that states any of
        these: it gets the run's `seed` if it takes one, and each of its arguments that is varied.
    vary
        For each field, such as "server.capacity", its values: a list, or text as the command
        line takes it ("100:300:50").
    seeds
        How many seeds, counting up from the scenario's own.
    methods
        Any of "exact", "cvxpy", "paper" and the other rows of `baselines`. By default "exact";
        with a model, an extension or a setting of the solver, "cvxpy". A `Screening` and a
        `Game` have the rows of their `baselines`, and by default the first.
    solutions
        Formulas by name, each a further method. One is measured by what would really happen under
        it: each type takes the item that it likes best, and later players reply.
    extend
        A function that changes the `Model` of each "cvxpy" run, and of the four benchmarks. It
        gets a keyword argument NAME for each varied "extend.NAME".
    solver, solver_options, gap, time_limit, max_solves
        For `Model.solve`, in each run. One that reaches a limit has the `status` "unconverged".
    certify, money
        As for `Game.solve`, though off by default; and as for the `baselines` of a `Screening`.
    contract
        A signed contract, as for `vf.solve`, which every run keeps.
    measures
        Further columns by name, each a function from a run's result to a number.
    jobs
        The number of local processes. By default one a core, unless the sweep is short.
    scheduler
        The address of a Dask scheduler, whose workers then do the runs.
    out
        A CSV file that gets each row as it is done. The same sweep resumes from it, and any
        other file of that name is refused.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        One row a run. A run that failed has the `status` "failed", and a `reason`.
    """
    search = {"solver": solver, "solver_options": solver_options, "gap": gap}
    search |= {"time_limit": time_limit, "max_solves": max_solves}
    search |= {"certify": certify, "money": money}
    vary = {} if vary is None else vary
    plan = Plan(
        scenario, vary, seeds, methods, extend, search, contract, measures, solutions=solutions
    )
    runs = completed(plan, out, jobs, scheduler, progress)
    warn_of_unusable(runs)
    return runs


def completed(
    plan: Plan,
    out: str | PathLike[str] | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
    force: bool = False,
) -> "pd.DataFrame":
    """Do the runs that `out` lacks, and read them all. Without `out` the file is temporary."""
    with TemporaryFile() if out is None else locked(check_writable(out)) as file:
        journal = Journal(file, plan, force)
        missing = journal.missing.nonzero()[0]
        run_all(plan, map(int, missing), len(missing), journal.append, jobs, scheduler, progress)
        file.seek(0)
        return _read(file, plan)


def _read(file: IO[bytes], plan: Plan) -> "pd.DataFrame":
    import pandas as pd

    # Python reads back every digit of a number, which older pandas does not.
    readers: dict[str, Any] = dict.fromkeys(plan.numeric, lambda text: float(text or "nan"))
    readers |= {"reason": as_typed, "method": as_typed}
    for axis in plan.grid.axes:
        if set(map(type, axis.values)) not in ({int}, {bool}):
            readers[axis.name] = float if axis.is_numeric else as_typed
    # The file's own header may have been made safe for spreadsheets. Parts need less memory.
    names = plan.columns
    parts = pd.read_csv(
        file,
        header=0,
        names=names,
        usecols=names[:-1],
        converters=readers,
        na_filter=False,
        chunksize=1000,
    )
    return pd.concat(parts).sort_values("run", ignore_index=True)


def warn_of_unusable(runs: "pd.DataFrame") -> str:
    """Warn of the runs that means leave out, and return any error of the user's own code."""
    reasons = runs["reason"][~runs["status"].isin(USABLE)].tolist()
    if reasons:
        warnings.warn(
            f"{len(reasons):,} of {len(runs):,} runs failed, did not converge or do not apply, "
            f"and means leave them out. The first reason: {reasons[0]}",
            stacklevel=3,
        )
    is_ours = runs["extended"] | ~runs["extended"].any()  # others may lack the user's variables
    notes = runs["reason"][is_ours].astype(str).str.extract(UNMEASURED)[0].dropna().tolist()
    if notes:
        warnings.warn(f"Some cells are empty. {notes[0]}", stacklevel=3)
    return next(chain(filter(RAISED.search, reasons), notes), "")
