"""`solve`, `respond` and `true_intervals`: choose a method, and import only that one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.market import no_trade, signed
from vfec_cvx.market.payoffs import price_of_compute
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Contract, Equilibrium, ModelInterval, Reply, TrueInterval
from vfec_cvx.market.results.interval_list import IntervalList
from vfec_cvx.results.origin import Origin
from vfec_cvx.scenario import Scenario, require_fleet, require_scenario

if TYPE_CHECKING:
    from vfec_cvx.model import Model

PaperGame: TypeAlias = "Scenario | Model"
MARKET, CONTRACT, GAME = "the paper's game", "a Screening", "a Game"
METHODS = ("exact", "cvxpy", "paper")
BASELINES = (
    "server-alone",
    "cloud",
    "vehicles-alone",
    "random",
    "uniform",
    "social-optimum",
    "complete-information",
    "linear-pricing",
    "per-user-pricing",
)


def solve(
    scenario: PaperGame,
    method: str | None = None,
    *,
    contract: Contract | Mapping[str, Any] | None = None,
    as_printed: bool = False,
    **search: Any,
) -> Equilibrium:
    """Solve all three stages of a scenario, or of a `Model`.

    Parameters
    ----------
    method
        "exact" (NumPy), "cvxpy" (a certified search with a conic solver) or "paper"
        (Algorithm 3, with its two misprints mended and its steps scaled). The default is
        "exact" for a scenario, and "cvxpy" for a model.
    contract
        A signed contract, or a dict with its `freq` and `rent`. Its rent is sunk and its supply
        is the limit; only the prices are chosen.
    as_printed
        With "paper": mend nothing.
    **search
        With "cvxpy": the arguments of `Model.solve`, such as `solver` and `gap`.
    """
    method, search = _chosen(scenario, method, as_printed, search)
    if method == "cvxpy":
        return model_of(scenario).solve(contract=contract, **search)
    data = scenario_of(scenario)
    origin = _origin(data, method, as_printed)
    if method == "paper":
        if contract is not None:
            raise ScenarioError("The paper's method cannot keep a contract. Use method 'exact'.")
        from vfec_cvx import paper

        outcome = paper.solve(data, as_printed)
        reason = no_trade.why_nobody_offloads(data)
        notes = (reason,) if reason else outcome.notes
        return replace(
            outcome, notes=(*notes, *Referee.of(data).infeasibility(outcome)), _origin=origin
        )
    if contract is None:
        outcome = _exact_optimum(data)
    else:
        require_fleet(data, "A contract")
        outcome = signed.play(data, signed.menu(data.fleet, contract), _exact_optimum)
    return Referee.of(data).checked(outcome)._from(origin)


def respond(
    scenario: PaperGame,
    rsu_price: float | None = None,
    method: str | None = None,
    *,
    as_printed: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Reply:
    """Stages II and III at a given positive RSU price. The other arguments are those of `solve`.

    Without a fleet there is nothing to buy, and the price plays no part.
    """
    options: dict[str, Any] = {"solver": solver, "solver_options": solver_options}
    method, options = _chosen(scenario, method, as_printed, options)
    if method == "cvxpy":
        return model_of(scenario).respond(rsu_price, **options)
    data = scenario_of(scenario)
    price = price_of_compute(data, rsu_price)
    if method == "paper":
        from vfec_cvx import paper

        reply = paper.respond(data, price, as_printed)
    else:
        from vfec_cvx import exact

        reply = Referee.of(data).checked(exact.respond(data, price))
    shown = price if data.has_fleet else None
    return replace(reply, rsu_price=shown, _origin=_origin(data, method, as_printed))


def true_intervals(scenario: PaperGame) -> list[TrueInterval] | list[ModelInterval]:
    """The ranges of RSU prices on which the server's true answer keeps one form, from 0 up.

    A scenario's come from the exact method. A model's come from the solver, and name the
    constraints that bind; `Model.true_intervals` takes another solver.
    """
    if is_model(scenario):
        return model_of(scenario).true_intervals()
    from vfec_cvx import exact

    require_fleet(data := scenario_of(scenario), "An interval of the RSU's price")
    return IntervalList(exact.true_intervals(data))


def is_model(game: object) -> bool:
    """Whether it is a `Model`, without the cost of importing CVXPY to ask."""
    return isinstance(getattr(game, "scenario", None), Scenario) and hasattr(game, "changes")


def kind_of(problem: object) -> str:
    """`CONTRACT` for a `Screening`, `GAME` for a `Game`, and otherwise the paper's `MARKET`."""
    return getattr(problem, "_KIND", MARKET)


def has_rules(game: object) -> bool:
    """Whether it is a `Model` with a rule added or removed."""
    return bool(getattr(game, "changes", ()))


def scenario_of(game: Any) -> Scenario:
    """A scenario itself, or a model's."""
    if (kind := kind_of(game)) != MARKET:
        call = "game.solve()" if kind == GAME else "problem.solve()"
        raise ScenarioError(f"Expected {MARKET}, not {kind}. Solve that with {call}.")
    return require_scenario(game.scenario if is_model(game) else game)


def model_of(game: Any) -> "Model":
    """A model itself, or a scenario's plain one."""
    from vfec_cvx.model import Model

    return game if is_model(game) else Model(game)


def _origin(scenario: Scenario, method: str, as_printed: bool) -> Origin:
    return Origin(scenario, method, options={"as_printed": True} if as_printed else {})


def _exact_optimum(scenario: Scenario) -> Equilibrium:
    from vfec_cvx import exact

    outcome = exact.solve(scenario)
    if not scenario.has_fleet:
        utility = outcome.server.utility
        outcome = replace(outcome, lower_bound=utility, upper_bound=utility)
    if outcome.rsu.price or (outcome.server.price and not scenario.has_fleet):
        return outcome
    reserve, is_closed = scenario.users.reserve_price, outcome.server.price is None
    last = exact.last_sale(scenario) if reserve.any() and scenario.fleet.max_supply else None
    return replace(outcome, notes=(no_trade.why_no_trade(scenario, reserve, is_closed, last),))


def _chosen(
    game: Any, method: str | None, as_printed: bool, options: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The method, and the options that were given. Whatever it would ignore is an error."""
    scenario_of(game)
    if method is None:
        method = "cvxpy" if is_model(game) else "exact"
    if method in BASELINES:
        raise ScenarioError(
            f"'{method}' is a baseline, and no method of solving. Read its row from "
            f"vf.baselines(game).loc['{method}'], or run `vfec sweep --method {method}`."
        )
    if method not in METHODS:
        raise ScenarioError(unknown("method", method, METHODS))
    if as_printed and method != "paper":
        raise ScenarioError(f"as_printed goes with method 'paper', not '{method}'.")
    given = {name: value for name, value in options.items() if value is not None}
    if given and method != "cvxpy":
        name, value = next(iter(given.items()))
        raise ScenarioError(
            f"{name}={value!r} has no effect on method '{method}', which calls no solver. "
            "Use method 'cvxpy', or leave it out."
        )
    if method != "cvxpy" and is_model(game) and game.changes:
        raise ScenarioError(
            f"Method '{method}' would ignore {game.changes[0]}. Use method 'cvxpy', or give "
            "model.scenario for the game without the rules."
        )
    return method, given
