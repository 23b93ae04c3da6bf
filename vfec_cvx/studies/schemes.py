"""Each way to serve the same users, as a function. docs/baselines.md states what it assumes."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx import exact, methods
from vfec_cvx.basics.slacks import IC
from vfec_cvx.basics.tolerances import GAP, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array, no_progress
from vfec_cvx.errors import ModelError, SolveError
from vfec_cvx.exact import planner, wage
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.revenue import Revenue
from vfec_cvx.exact.roots import falling_root
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Contract, Equilibrium, RsuResult, ServerResult
from vfec_cvx.results.origin import Rule
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.studies.measures import UTILITIES, Outcome, measure, measure_equilibrium, with_remark

if TYPE_CHECKING:
    from vfec_cvx.certify.compiled import Compiled
    from vfec_cvx.certify.planner import Planner
    from vfec_cvx.convex.solver import Budget
    from vfec_cvx.model import Model


@dataclass(frozen=True)
class Setup:
    """What a scheme is given. If there is a `model`, it has the same scenario."""

    scenario: Scenario
    settings: Mapping[str, float]
    seed: int
    model: "Model | None" = None
    search: Mapping[str, Any] = field(default_factory=dict)  # for `Model.solve`
    contract: Contract | Mapping[str, Any] | None = None  # a signed one

    @property
    def fleet(self) -> Fleet:
        """Under the model's laws."""
        return self.model._fleet if self.model else self.scenario.fleet

    def compiled(self, model: "Model") -> "Compiled":
        """A model on the chosen solver."""
        return model._compiled(self.search.get("solver"), self.search.get("solver_options"))

    def budget(self, model: "Compiled") -> "Budget":
        """The chosen limits, counted from now."""
        return model.budget(self.search.get("time_limit"), self.search.get("max_solves"))


def removes_ic(change: Rule) -> bool:
    """Such a change alone needs no solver: a scenario can say that the RSU sees each type."""
    return (change.kind, change.name) == ("removed", IC)


def true_equilibrium(setup: Setup) -> Outcome:
    """By the exact method, unless rules call for a solver."""
    if setup.model and setup.model.changes:
        rules = " and ".join(setup.model.changes)
        return with_remark(certified(setup), f"Solved with CVXPY, under {rules}.")
    return _measured(setup, methods.solve(setup.scenario, contract=setup.contract))


def certified(setup: Setup) -> Outcome:
    """The equilibrium by the certified search."""
    source = setup.model or setup.scenario
    return _measured(setup, methods.solve(source, "cvxpy", contract=setup.contract, **setup.search))


def prediction(setup: Setup) -> Outcome:
    """What the paper's formulas promise, whether or not it can be carried out."""
    outcome = _measured(setup, methods.solve(setup.scenario, "paper"))
    return outcome if outcome["status"] == "ok" else _within_reach(setup, outcome)


def server_alone(setup: Setup) -> Outcome:
    """The server sets its best price, with nobody to buy from."""
    return _measured(setup, _reply(setup, setup.scenario, math.inf)) | {"gap": None}


def cloud(setup: Setup) -> Outcome:
    """The server may buy any amount at a fixed price, and does so if that earns it more.

    Every offloaded task then waits for the cloud's round trip, and the users know it. The
    cloud's energy is unknown, and so is the total.
    """
    scenario, price = setup.scenario, setup.settings["cloud.price"]
    reply, alone = _reply(setup, delayed(setup), price), server_alone(setup)
    if not reply.converged:
        return _measured(setup, reply) | {"gap": None, "energy": None}
    if reply.server.bought == 0 or reply.server.utility <= alone["server.utility"]:
        return with_remark(alone, "At this price and delay the server does not use the cloud.")
    outcome = measure(scenario, reply, setup.fleet, price * reply.server.bought) | {"energy": None}
    if alone["status"] != "ok":  # which it had to beat
        return outcome | {"status": alone["status"], "reason": alone["reason"]}
    return _within_reach(setup, outcome)


def delayed(setup: Setup) -> Scenario:
    """With the cloud's delay in the upload time, as more data. No law may tell the difference."""
    users, delay = setup.scenario.users, setup.settings["cloud.delay"]
    users = replace(users, data=users.data + delay * users.rate)
    if setup.model and delay:
        from vfec_cvx.reference.users.breakpoints import Law

        doubled = replace(users, data=2 * users.data, rate=2 * users.rate)
        laws = (Law(setup.model.users.utility, x) for x in (users, doubled))
        first, second = ([x.benefit(x.first), x.reserve_price, x.threshold, x.most] for x in laws)
        if not np.allclose(first, second, RESOLUTION, 0, equal_nan=True):
            raise ModelError(
                "The users' utility reads `v.data` or `v.rate` other than as the upload time, "
                "which the cloud's delay changes. Give it those numbers as an array of your own."
            )
    return replace(setup.scenario, users=users)


def vehicles_alone(setup: Setup) -> Outcome:
    """There is no server. The RSU rents vehicles, and sells to the users at its best price."""
    scenario = setup.scenario
    sets, cost = price_ranges.served_sets(scenario), SupplyCost(scenario.fleet)

    def best_demand(revenue: Revenue) -> float:
        """For one served set the profit R(D) − K(D) is concave."""
        least, most = min(revenue.low, cost.limit), min(revenue.high, cost.limit)
        return falling_root(lambda d: revenue.marginal(d) - cost.marginal(d), least, most)

    best_profit, best_set, price, sold = 0.0, payoffs.CLOSED, None, 0.0
    for k in range(np.count_nonzero(sets.demand_low <= cost.limit * (1 + ROUND_OFF))):
        revenue = Revenue.of_set(sets, k)
        demand = best_demand(revenue)
        if (profit := revenue.total(demand) - cost(demand)) > best_profit:
            best_profit, best_set, price, sold = profit, k, revenue.price(demand), demand

    menu = cost.menu(sold)
    freq = payoffs.purchases(scenario.users, price, sets.members(scenario.users, best_set))
    rsu = payoffs.rsu_result(scenario.fleet, price, sold, menu)
    users = payoffs.users_result(scenario.users, price, freq)
    # For the recheck, a server passes on all that the RSU sells, at the same price.
    passing_on = payoffs.server_result(scenario, price, price, 0.0, sold, float(freq.sum()))
    outcome = Referee.of(scenario).checked(Equilibrium("", rsu, passing_on, users, menu))
    absent = ServerResult(None, 0.0, 0.0, 0.0, 0.0)
    return measure(scenario, replace(outcome, server=absent), scenario.fleet)


def random(setup: Setup) -> Outcome:
    """RAS. Users get what they buy in the true equilibrium, from a source that a coin picks.

    What one source cannot hold goes to the other.
    """
    scenario = setup.scenario
    freq = methods.solve(scenario).users.freq
    heads = np.random.default_rng([setup.seed, 0xC014]).random(scenario.users.n) < 0.5
    least = float(freq.sum()) - scenario.fleet.max_supply
    own = min(max(float(freq[heads].sum()), least), scenario.server.capacity)
    return _allotted(scenario, freq, own)


def uniform(setup: Setup) -> Outcome:
    """UAS. Each user is offered the same share of each source, cut to fit its capacity.

    A user whom that would not help stays local, and its share stays idle.
    """
    scenario, users = setup.scenario, setup.scenario.users
    own = min(setup.settings["uniform.server"], scenario.server.capacity / users.n)
    offer = own + min(setup.settings["uniform.rsu"], scenario.fleet.max_supply / users.n)
    takes = offer >= users.threshold
    return _allotted(scenario, np.where(takes, offer, 0.0), own * int(takes.sum()))


def social_optimum(setup: Setup) -> Outcome:
    """A planner hands out compute for the most welfare, and pays each vehicle its cost."""
    by_solver, left_out = planner_for(setup)
    if by_solver:
        plan, room = by_solver.optimum(setup.budget(by_solver.model))
        outcome = _unpriced(measure(setup.scenario, plan, setup.fleet))
    else:
        best, room = planner.optimum(setup.scenario)
        known = planner.with_known_types(setup.scenario)
        outcome = _allotted(known, best.freq, best.own, best.rented)
    if left_out:
        names = " and ".join(left_out)
        outcome = with_remark(outcome, f"A planner has no prices, and leaves out {names}.")
    welfare = outcome["welfare"]
    outcome["gap"] = room and (room / abs(welfare) if welfare else math.inf)
    if outcome["gap"] <= GAP:
        return outcome
    reason = f"The search reached its limit. The most welfare is at most {welfare + room:.6g}."
    return with_remark(outcome | {"status": "unconverged"}, reason)


def planner_for(setup: Setup) -> "tuple[Planner | None, list[str]]":
    """The solver's planner, unless the exact one will do; and the rules that both leave out."""
    if not setup.model:
        return None, []
    from vfec_cvx.certify.planner import Planner

    model, left_out = setup.model._without_money()
    if all(map(removes_ic, model._changes)):
        return None, left_out
    return Planner(setup.compiled(model)), left_out


def per_user_pricing(setup: Setup) -> Outcome:
    """The game in which the server sets a price for each user."""
    search = {"progress": no_progress, **setup.search}
    return certified(replace(setup, model=per_user_model(setup), search=search))


def per_user_model(setup: Setup) -> "Model":
    """Its model."""
    twin = copy(setup.model) if setup.model else methods.model_of(setup.scenario)
    twin.server.pricing = "per-user"
    return twin


def complete_information(setup: Setup) -> Outcome:
    """The game in which the RSU knows each vehicle's type, and so needs no IC."""
    if not setup.model:
        return true_equilibrium(replace(setup, scenario=planner.with_known_types(setup.scenario)))
    twin = copy(setup.model)
    if IC in twin.rsu.constraints:
        twin.rsu.remove_constraint(IC)
    return certified(replace(setup, model=twin))


def linear_pricing(setup: Setup) -> Outcome:
    """The game in which the RSU posts one wage in place of a menu."""
    eq, posted = wage.solve(setup.scenario)
    reason = f"The wage is {posted:.6g} for a GHz-hour." if eq.rsu.price else "Nothing is traded."
    return _measured(setup, Referee.of(setup.scenario).checked(eq)) | {"reason": reason}


def _measured(setup: Setup, eq: Equilibrium) -> Outcome:
    return measure_equilibrium(setup.scenario, eq, setup.fleet)


def _reply(setup: Setup, scenario: Scenario, price: float) -> Equilibrium:
    """The server's best answer without an RSU. At an infinite price it cannot buy."""
    if setup.model:
        from vfec_cvx.certify.search.certify import without_rsu

        model = setup.compiled(setup.model.with_scenario(scenario))
        return without_rsu(model, price, setup.search.get("gap") or GAP, setup.budget(model))
    reply = Referee.of(scenario).checked(exact.respond(scenario, price))
    menu = payoffs.null_contract(scenario.fleet)
    return Equilibrium("", RsuResult(None, 0.0), reply.server, reply.users, menu)


def _allotted(scenario: Scenario, freq: Array, own: float, rented: float | None = None) -> Outcome:
    """Compute that is handed out, not sold: nobody but the vehicles has a price or a utility."""
    demand, cost = float(freq.sum()), SupplyCost(scenario.fleet)
    rented = min(max(demand - own, 0.0), cost.limit) if rented is None else rented
    menu = cost.menu(rented)
    rsu = payoffs.rsu_result(scenario.fleet, None, rented, menu)
    server = payoffs.server_result(scenario, None, None, own, rented, demand)
    users = payoffs.users_result(scenario.users, None, freq)
    allocation = Equilibrium("", rsu, server, users, menu)
    Referee.of(scenario).check_allocation(allocation)
    return _unpriced(measure(scenario, allocation, scenario.fleet))


def _unpriced(outcome: Outcome) -> Outcome:
    return outcome | dict.fromkeys(name for name in UTILITIES if name != "fleet.utility")


def _within_reach(setup: Setup, outcome: Outcome) -> Outcome:
    """Withhold a welfare that only compute from outside the server and the fleet can give."""
    try:
        plan = social_optimum(setup)
    except (ModelError, SolveError):  # there is no planner to seem to beat
        return outcome
    if outcome["welfare"] <= plan["welfare"] or plan["status"] != "ok":
        return outcome
    remark = (
        f"Welfare is left out: the utilities add up to {outcome['welfare']:.6g}, which the "
        "market's own compute could not give even under a planner."
    )
    return with_remark(outcome | {"welfare": None}, remark)
