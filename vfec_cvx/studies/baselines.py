"""The equilibrium beside its rivals: the schemes by name, and the rules that each can honour."""

import reprlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from vfec_cvx import methods
from vfec_cvx.basics.slacks import IC
from vfec_cvx.basics.tolerances import GAP
from vfec_cvx.basics.values import POSITIVE, Progress, no_progress, number, whole
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, unknown
from vfec_cvx.exact.planner import with_known_types
from vfec_cvx.files.read import units
from vfec_cvx.studies import schemes
from vfec_cvx.studies.measures import (
    ANARCHY,
    MEASURES,
    NOT_APPLICABLE,
    RULE_COLUMNS,
    Outcome,
    columns_of,
    with_remark,
)
from vfec_cvx.studies.schemes import Setup, removes_ic

if TYPE_CHECKING:
    import pandas as pd

# The cloud's values are our assumptions. The uniform shares are the smaller pair in the paper.
SETTINGS = {"cloud.price": 10.0, "cloud.delay": 0.5, "uniform.server": 2.8, "uniform.rsu": 0.08}
SETTING_UNITS = {"cloud.delay": "ms", "uniform.server": "GHz", "uniform.rsu": "GHz"}


class Scheme(NamedTuple):
    """A way to serve the users, the kinds of change that it `obeys`, and a party that it `lacks`.

    The kinds are a change to the "users", the "server" or the "RSU", the removal of IC, and a
    "contract". `prepare` raises an error for a game that it cannot take all the same.
    """

    solve: Callable[[Setup], Outcome]
    obeys: tuple[str, ...] = (IC,)
    lacks: str = ""
    prepare: Callable[[Setup], object] = lambda setup: None


MODEL = ("users", "server", "RSU", IC)
SCHEMES = {
    "exact": Scheme(schemes.true_equilibrium, (*MODEL, "contract")),
    "cvxpy": Scheme(schemes.certified, (*MODEL, "contract")),
    "paper": Scheme(schemes.prediction, ()),
    "server-alone": Scheme(schemes.server_alone, ("users", "server"), lacks="RSU"),
    "cloud": Scheme(schemes.cloud, ("users", "server"), lacks="RSU", prepare=schemes.delayed),
    "vehicles-alone": Scheme(schemes.vehicles_alone, lacks="server"),
    "random": Scheme(schemes.random),
    "uniform": Scheme(schemes.uniform),
    "social-optimum": Scheme(schemes.social_optimum, MODEL, prepare=schemes.planner_for),
    "complete-information": Scheme(schemes.complete_information, MODEL),
    "linear-pricing": Scheme(schemes.linear_pricing),
    "per-user-pricing": Scheme(
        schemes.per_user_pricing, (*MODEL, "contract"), prepare=schemes.per_user_model
    ),
}
NEED_FLEET = ("paper", "vehicles-alone", "random", "complete-information", "linear-pricing")
MOST_USERS = 300  # of more, `baselines` does not wait for a price for each


def baselines(
    scenario: Any,
    settings: Mapping[str, float | str] | None = None,
    *,
    seed: int = 0,
    **search: Any,
) -> "pd.DataFrame":
    """Compare the true equilibrium, the paper's prediction and the baselines on one game.

    For a `Screening` the rows are "cvxpy" (the optimal menu), "complete-information", "one-item"
    and "linear-pricing". For a `Game` they are "equilibrium" and "social-optimum".

    Parameters
    ----------
    scenario
        A scenario, a `Model`, a `Screening` or a `Game`. A row that cannot honour a model's rules
        has no numbers, the `status` "not applicable", and a `reason` that names them.
    settings
        Any of "cloud.price" (for one GHz), "cloud.delay" (ms), and "uniform.server" and
        "uniform.rsu" (GHz for each user).
    seed
        For the coins of the random allocation.
    **search
        With a model: the arguments of `Model.solve`, such as `solver` and `gap`. The rows share
        the `time_limit`. For a `Game`, those of its `solve`. For a `Screening`, the solver, and
        `money`: the coordinate that linear pricing pays in, if that is not "pay".

    Returns
    -------
    pandas.DataFrame
        A row for each method, with the measures of a sweep as its columns.
    """
    import pandas as pd

    if methods.kind_of(scenario) != methods.MARKET:
        given = {"settings": settings, "seed": seed or None}
        return _of_stated(scenario, search | {x: y for x, y in given.items() if y is not None})
    data, contract = methods.scenario_of(scenario), search.pop("contract", None)
    model = methods.model_of(scenario) if methods.is_model(scenario) else None
    if search and not model:
        raise ScenarioError(
            f"{next(iter(search))} has no effect on a scenario's baselines, which call no solver. "
            "Leave it out, or give a Model."
        )
    chosen = with_defaults({} if settings is None else settings)
    setup = Setup(data, chosen, whole("seed", seed), model, search, contract)
    first = "cvxpy" if methods.has_rules(model) else "exact"
    others = (x for x in ("paper", *methods.BASELINES) if data.has_fleet or x not in NEED_FLEET)
    setups = _sharing_time(setup, [first, *others])
    rows = {first: outcome_of(*next(setups))}
    for name, setup in setups:
        if name == "per-user-pricing" and data.users.n > MOST_USERS:
            reason = f"Past {MOST_USERS} users it takes a while. Ask for it as a method of a sweep."
            rows[name] = {"status": NOT_APPLICABLE, "reason": reason}
            continue
        try:
            rows[name] = outcome_of(name, setup)
        except (ScenarioError, SolveError) as error:  # such as the paper, on a game beyond it
            rows[name] = {"status": "failed", "reason": str(error)}
    own = [name for row in rows.values() for name in row if name.startswith(RULE_COLUMNS)]
    table = pd.DataFrame(
        rows.values(), pd.Index(rows, name="method"), [*columns_of(data), *dict.fromkeys(own)]
    )
    return table.astype({name: float for name in table if name in (*MEASURES, *own)})


class Schemes(NamedTuple):
    """Those of a `Screening` or of a `Game`. Each takes what `setup` makes of a problem."""

    by_name: Mapping[str, Callable[[Any], Outcome]]
    formula: Callable[[Any, Any], Outcome]
    setup: Callable[[Any, Progress], Any]
    columns: Sequence[str]


def schemes_for(problem: Any, search: Mapping[str, Any]) -> Schemes:
    """`search` has the user's settings, which are checked here."""
    from vfec_cvx.convex.solver import Solver

    kind, solver = (
        methods.kind_of(problem),
        Solver(search.get("solver"), search.get("solver_options")),
    )
    own = ("gap", "time_limit", "certify") if kind == methods.GAME else ("money",)
    for name in search.keys() - {"solver", "solver_options", *own}:
        raise ScenarioError(f"{name} has no effect on {kind}. Leave it out.")
    if kind == methods.GAME:
        from vfec_cvx.studies import game_schemes as games

        def setup(game: Any, progress: Progress) -> Any:
            return games.Setup(game, {"certify": False, **search, "progress": progress})

        return Schemes(games.SCHEMES, games.formula, setup, games.columns_of(problem))
    from vfec_cvx.studies import contract_schemes as contracts
    from vfec_cvx.studies.contract_formula import formula

    money = search.get("money", "pay")
    return Schemes(
        contracts.SCHEMES,
        formula,
        lambda contract, _: contracts.Setup(contract, solver, money),
        contracts.MEASURES,
    )


def _of_stated(problem: Any, search: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    by_name, _, setup, columns = schemes_for(problem, search)
    rows: dict[str, Outcome] = {}
    for name, scheme in by_name.items():
        try:
            rows[name] = scheme(setup(problem, no_progress))
        except (ScenarioError, SolveError) as error:
            if not rows:
                raise
            rows[name] = {"status": "failed", "reason": str(error)}
    index = pd.Index(rows, name="method")
    table = pd.DataFrame(rows.values(), index, [*columns, "status", "reason"])
    table = table.astype(dict.fromkeys(columns, float))
    if "welfare" in table:
        real, best = table["welfare"]
        if table.loc["equilibrium", "status"] == "ok" and best < real - GAP * abs(real):
            missed = "unconverged", "The search found less welfare than the equilibrium has."
            table.loc["social-optimum", ["status", "reason"]] = missed
        welfare = table["welfare"].where((table["status"] == "ok") & (table["welfare"] > 0))
        table.insert(len(columns), ANARCHY, welfare["social-optimum"] / welfare)
    return table


def _sharing_time(setup: Setup, names: list[str]) -> Iterator[tuple[str, Setup]]:
    """Each scheme with its setup. Those that may call a solver share the time that is left."""
    if setup.search.get("time_limit") is None:
        yield from ((name, setup) for name in names)
        return
    deadline = time.monotonic() + number("time_limit", setup.search["time_limit"], 0.0)
    for i, name in enumerate(names):
        waiting = sum("server" in SCHEMES[x].obeys for x in names[i + 1 :])
        share = max(deadline - time.monotonic(), 0.0) / (waiting + 1)
        yield name, replace(setup, search={**setup.search, "time_limit": share})


def outcome_of(method: str, setup: Setup) -> Outcome:
    """One scheme under all the changes of the setup, or else why it cannot be."""
    if reason := why_not(method, setup):
        return {"status": NOT_APPLICABLE, "reason": reason}
    scheme, changes = SCHEMES[method], _changes(setup)
    kinds = set(changes.values())
    # Where it can, a scheme that takes no contract does without the model, and so without a solver.
    needs_model = kinds if "contract" in scheme.obeys else (kinds - {IC}).intersection(scheme.obeys)
    if setup.model and not needs_model:
        scenario = with_known_types(setup.scenario) if IC in kinds else setup.scenario
        setup = replace(setup, scenario=scenario, model=None)
    outcome = scheme.solve(setup)
    idle = [phrase for phrase, kind in changes.items() if _party(kind) == scheme.lacks]
    remark = f"There is no {scheme.lacks} here, and so no effect of {' or '.join(idle)}."
    return with_remark(outcome, remark) if idle else outcome


def why_not(method: str, setup: Setup) -> str:
    """Why the scheme cannot take the game; nothing if it can."""
    _, obeys, lacks, prepare = SCHEMES[method]
    if method in NEED_FLEET and not setup.scenario.has_fleet:
        return f"Method '{method}' needs a fleet."
    changes = _changes(setup).items()
    if ignored := [x for x, kind in changes if kind not in obeys and _party(kind) != lacks]:
        return f"Method '{method}' cannot honour {' or '.join(ignored)}."
    try:
        prepare(setup)
    except ModelError as error:
        return f"Method '{method}' cannot take the model. {error}"
    return ""


def with_defaults(settings: Mapping[str, float | str]) -> dict[str, float]:
    """All the settings, checked and in the paper's units."""
    if not isinstance(settings, Mapping):
        given = reprlib.repr(settings)
        raise ScenarioError(f"settings must be a dict like {{'cloud.price': 5}}, not {given}.")
    chosen = dict(SETTINGS)
    for name, value in settings.items():
        if name not in SETTINGS:
            raise ScenarioError(unknown("setting", name, SETTINGS))
        amount = units.convert(name, value, SETTING_UNITS.get(name))
        chosen[name] = number(name, amount, POSITIVE if name == "cloud.price" else 0.0)
    return chosen


def _changes(setup: Setup) -> dict[str, str]:
    """Each change to the game as a phrase, with its kind. The vehicles go with the RSU."""
    found = {} if setup.contract is None else {"the signed contract": "contract"}
    for change in setup.model._changes if setup.model else ():
        found[change.phrase] = IC if removes_ic(change) else _party(change.player)
    return found


def _party(kind: str) -> str:
    return kind if kind in ("users", "server") else "RSU"
