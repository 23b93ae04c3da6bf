"""Many runs: a grid of values, times seeds, times methods."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, cast

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import as_typed
from vfec_cvx.market.results import Contract
from vfec_cvx.methods import is_screening
from vfec_cvx.studies.measures import USABLE
from vfec_cvx.studies.sweeps.fingerprint import fingerprint
from vfec_cvx.studies.sweeps.grid import Source
from vfec_cvx.studies.sweeps.journal import open_journal
from vfec_cvx.studies.sweeps.plan import Plan
from vfec_cvx.studies.sweeps.runs import NO_MEASURE, Measures, Runs
from vfec_cvx.studies.sweeps.screening_plan import ScreeningPlan
from vfec_cvx.studies.sweeps.workers import run_all

if TYPE_CHECKING:
    import pandas as pd

    from vfec_cvx.contracts.problem import Screening

RAISED = re.compile(r"\b\w*(Error|Exception)\b")  # the package's own reasons name none
PART = 1000  # points of the grid whose rows are read at a time


def sweep(
    scenario: "Source | Screening" = None,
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
        A `Model` stands for its scenario, and its rules hold in every run. A `Screening` has
        the fields of its `replace`.
    vary
        For each field, such as "server.capacity", its values: a list, or text as the command
        line takes it ("100:300:50").
    seeds
        How many seeds, counting up from the scenario's own.
    methods
        Any of "exact", "cvxpy", "paper" and the other rows of `baselines`. By default "exact";
        with a model, an extension or a setting of the solver, "cvxpy".
    extend
        A function that changes the `Model` of each "cvxpy" run, and of the four benchmarks. It
        gets a keyword argument NAME for each varied "extend.NAME".
    solver, solver_options, gap, time_limit, max_solves
        For `Model.solve`, in each run. One that reaches a limit has the `status` "unconverged".
    contract
        A signed contract, as for `vf.solve`, which every run keeps.
    measures
        Further columns by name, each a function from a run's equilibrium, or menu, to a number.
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
    vary, source = {} if vary is None else vary, cast(Any, scenario)
    if is_screening(scenario):
        unused = {"seeds": None if seeds == 1 else seeds, "methods": methods, "contract": contract}
        plan: Runs = ScreeningPlan(source, vary, extend, measures, search | unused)
    else:
        plan = Plan(source, vary, seeds, methods, extend, search, contract, measures)
    with completed(plan, out, jobs, scheduler, progress) as path:
        runs = pd.concat(read_parts(plan, path)).sort_values("run", ignore_index=True)
    warn_of_unusable([runs])
    return runs


@contextmanager
def completed(
    plan: Runs,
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
        with open_journal(path, plan.columns, fingerprint(plan), plan.runs) as journal:
            count = plan.runs - journal.finished
            run_all(plan, journal.missing(), count, journal.append, jobs, scheduler, progress)
        yield path


def read_parts(plan: Runs, path: Path) -> Iterator["pd.DataFrame"]:
    """The rows of a completed file, a few thousand at a time, with the same types in each part."""
    import pandas as pd

    # Python reads back every digit of a number, which older pandas does not.
    readers: dict[str, Callable[[str], Any]] = dict.fromkeys(plan.numeric, _number)
    readers["reason"] = as_typed
    for axis in plan.grid.axes:
        if set(map(type, axis.values)) not in ({int}, {bool}):
            readers[axis.name] = float if axis.is_numeric else as_typed
    with pd.read_csv(
        path,
        header=0,  # whose text may have been made safe for spreadsheets
        names=[*plan.columns, "stamp"],
        usecols=plan.columns,
        converters=readers,
        keep_default_na=False,
        chunksize=PART * len(plan.methods),
    ) as parts:
        yield from parts


def _number(text: str) -> float:
    return float(text or "nan")


def warn_of_unusable(parts: Iterable["pd.DataFrame"]) -> tuple[int, str]:
    """Warn of the runs that means leave out. Return their number, and any error of the user's."""
    total, count, first, unmeasured, raised = 0, 0, "", "", ""
    opening = NO_MEASURE.partition("{")[0]
    for part in parts:
        is_ours = part["extended"] | ~part["extended"].any()  # others may lack the user's variables
        notes = part["reason"][is_ours].astype(str).str.extract(f"({opening}.*)")[0]
        unmeasured = unmeasured or next(iter(notes.dropna()), "")
        reasons = part["reason"][~part["status"].isin(USABLE)]
        total, count = total + len(part), count + len(reasons)
        first = first or next(iter(reasons), "")
        raised = raised or next((x for x in reasons if RAISED.search(x)), "")
    if count:
        warnings.warn(
            f"{count:,} of {total:,} runs failed, did not converge or do not apply, and means "
            f"leave them out. The first reason: {first}",
            stacklevel=3,
        )
    if unmeasured:
        warnings.warn(f"Some cells are empty. {unmeasured}", stacklevel=3)
    return count, raised or unmeasured
