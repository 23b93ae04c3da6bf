"""`solve` and `respond`: choose a method, and import only that one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vfec_cvx import game, no_trade
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.results import Contract, Equilibrium, Reply
from vfec_cvx.scenario import Fleet, Scenario, require_scenario
from vfec_cvx.values import SMALLEST, number, numbers

METHODS = ("exact", "cvxpy", "paper")
ROOM = 5e-6  # how far a solver's, or a retyped, contract may fall short of the order it was for


def solve(
    scenario: Scenario,
    method: str = "exact",
    *,
    contract: Contract | Mapping[str, Any] | None = None,
    as_printed: bool = False,
    **search: Any,
) -> Equilibrium:
    """Solve all three stages.

    Parameters
    ----------
    method
        "exact" (NumPy), "cvxpy" (a certified search with a conic solver) or "paper"
        (Algorithm 3, with its two misprints mended and its steps scaled).
    contract
        A signed contract, or a dict with its `freq` and `rent`. Its rent is sunk and its supply
        is the limit; only the prices are chosen.
    as_printed
        With "paper": mend nothing.
    **search
        With "cvxpy": the arguments of `Model.solve`, such as `solver` and `gap`.
    """
    require_scenario(scenario)
    search = _for_method(method, as_printed, search)
    if method == "paper":
        if contract is not None:
            raise ScenarioError("The paper's method cannot keep a contract. Use method 'exact'.")
        from vfec_cvx import paper

        outcome = paper.solve(scenario, as_printed)
        reason = no_trade.why_nobody_offloads(scenario)
        return replace(outcome, notes=(reason,)) if reason else outcome

    if contract is None:
        return _optimum(scenario, method, search)
    signed = _signed_contract(scenario.fleet, contract)
    supply = game.supply(scenario.fleet, signed)
    outcome = _optimum(_with_free_supply(scenario, supply * (1 + ROOM)), method, search)
    if outcome.server.bought > supply * (1 + 1e-11):
        # The room is for an order on a jump, which a rounded supply would lose altogether.
        strict = _optimum(_with_free_supply(scenario, supply), method, search)
        outcome = strict if strict.rsu.utility >= outcome.rsu.utility * (1 - 1e-3) else outcome
    return _with_sunk_rent(scenario.fleet, outcome, signed)


def respond(
    scenario: Scenario,
    rsu_price: float,
    method: str = "exact",
    *,
    as_printed: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Reply:
    """Stages II and III at a given positive RSU price. The other arguments are those of `solve`."""
    require_scenario(scenario)
    rsu_price = number("rsu_price", rsu_price)
    options = _for_method(method, as_printed, {"solver": solver, "solver_options": solver_options})
    if method == "paper":
        from vfec_cvx import paper

        return paper.respond(scenario, rsu_price, as_printed)
    if method == "cvxpy":
        from vfec_cvx.reference.model import Model

        return Model(scenario).respond(rsu_price, **options)
    from vfec_cvx import exact

    return exact.respond(scenario, rsu_price)


def _optimum(scenario: Scenario, method: str, search: dict[str, Any]) -> Equilibrium:
    if method == "cvxpy":
        from vfec_cvx.reference.model import Model

        return Model(scenario).solve(**search)
    from vfec_cvx import exact

    outcome = exact.solve(scenario)
    notes = no_trade.why_no_trade(scenario, outcome)
    return replace(outcome, notes=notes) if notes else outcome


def _with_free_supply(scenario: Scenario, supply: float) -> Scenario:
    """The game within one slot: the signed supply acts as a fleet that costs nothing."""
    free: dict[str, Any] = {"energy_price": SMALLEST, "capacitance": SMALLEST}
    return replace(scenario, fleet=Fleet(capacity=supply, stay=[1.0], count=[1.0], **free))  # type: ignore[arg-type]


def _for_method(method: str, as_printed: bool, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given. One that the method would ignore is an error."""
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
    return given


def _signed_contract(fleet: Fleet, contract: Contract | Mapping[str, Any]) -> Contract:
    items = vars(contract) if isinstance(contract, Contract) else contract
    if not (isinstance(items, Mapping) and {"freq", "rent"} <= items.keys()):
        raise ScenarioError("contract must be a result's .contract, or a dict with freq and rent.")
    freq, rent = (
        numbers(f"contract.{k}", items[k], fleet.stay.size, 0.0) for k in ("freq", "rent")
    )
    return game.contract_result(fleet, freq, rent)


def _with_sunk_rent(fleet: Fleet, outcome: Equilibrium, signed: Contract) -> Equilibrium:
    rsu = game.rsu_result(fleet, outcome.rsu.price, outcome.server.bought, signed)
    upper = outcome.upper_bound
    if upper is not None:
        upper += rsu.utility - outcome.rsu.utility
    return replace(
        outcome,
        rsu=rsu,
        contract=signed,
        signed=True,
        lower_bound=rsu.utility,
        upper_bound=upper,
        constraints={key: rows for key, rows in outcome.constraints.items() if key == "server"},
    )
