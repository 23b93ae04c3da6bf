"""The game as it was written, which judges an outcome from its strategies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from vfec_cvx.basics.slacks import (
    IC,
    IR,
    Numbers,
    RuleBook,
    Slack,
    Standing,
    agreement,
    broken,
    require,
)
from vfec_cvx.basics.tolerances import NEARBY, RECHECK, ROUNDED
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck import players
from vfec_cvx.market.recheck.purchases import Preferences
from vfec_cvx.market.results import Contract, Equilibrium, Reply
from vfec_cvx.results.saving import INFEASIBLE
from vfec_cvx.scenario import Fleet, Scenario

Outcome = TypeVar("Outcome", Equilibrium, Reply)
NO_VARIABLES: Numbers = {}
BEST_PURCHASE, STATED = "each user buys its best", "stated utilities"


@dataclass(frozen=True)
class Referee:
    """The `fleet` and the `users` are the scenario's, under a model's laws."""

    scenario: Scenario
    users: Preferences
    fleet: Fleet
    is_per_user: bool = False
    may_idle: bool = False  # whether the server's sources need only cover the demand
    server_rules: RuleBook = RuleBook()  # noqa: RUF009
    rsu_rules: RuleBook = RuleBook()  # noqa: RUF009

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """For the scenario's own laws, and no rules."""
        return cls(scenario, Preferences(scenario.users, scenario.users.benefit), scenario.fleet)

    def checked(self, outcome: Outcome, variables: Numbers = NO_VARIABLES) -> Outcome:
        """The outcome, if it passes. `variables` are those of the server's rules in a reply."""
        standings = self.standings(outcome, variables)
        slacks = self.constraints(outcome, standings) | self.stated(outcome, outcome, standings)
        slacks |= self.best_purchases(outcome)
        if isinstance(outcome, Equilibrium):
            slacks |= self._bounds(outcome, standings)
            if outcome.signed:
                slacks = _once_signed(slacks)
        require(slacks, "The answer")
        return outcome

    def check_allocation(self, outcome: Equilibrium) -> None:
        """The same for compute that is handed out, and has no price."""
        server, freq, variables = outcome.server, outcome.users.freq, outcome.variables
        standings = {
            "server": self.server(
                None, None, freq, server.own, server.bought, variables.get("server", {})
            ),
            "rsu": self.rsu(None, server.bought, outcome.contract, variables.get("rsu", {})),
        }
        slacks = self.users.limits(freq) | _flat(standings)
        require(slacks | self.stated(outcome, outcome, standings), "The allocation")

    def infeasibility(self, prediction: Equilibrium) -> list[str]:
        """The paper's answer is given out as it is, with a note if it breaks a constraint."""
        server, freq = prediction.server, prediction.users.freq
        slacks = players.server_slacks(self.scenario, server.own, server.bought, float(freq.sum()))
        slacks |= players.contract_slacks(self.fleet, prediction.contract, server.bought)
        names = ", ".join(broken(slacks, RECHECK))
        return [f"{INFEASIBLE}: {names}."] if names else []

    def server(
        self,
        rsu_price: float | None,
        price: float | Array | None,
        freq: Array,
        own: float,
        bought: float,
        variables: Numbers,
        served: Mask | None = None,
    ) -> Standing:
        """C7 to C9, and the server's rules, none of which binds a server that serves nobody."""
        rules, demand = self.server_rules, float(freq.sum())
        slacks = players.server_slacks(self.scenario, own, bought, demand, self.may_idle)
        served = freq > 0 if served is None else served
        if not served.any():
            return Standing(slacks)
        slacks = {name: slack for name, slack in slacks.items() if name not in rules.removed}
        if rules.is_empty:
            return Standing(slacks)
        c = rsu_price if rsu_price and rsu_price < math.inf else 0.0
        asked = price[served] if isinstance(price, np.ndarray) else np.float64(price or np.nan)

        def quantities(own: float, bought: float) -> Numbers:
            return {
                "price": asked,
                "inverse_price": 1 / asked,
                "own": own,
                "bought": bought,
                "demand": demand,
                "revenue": np.sum(asked * freq[served]),
                "energy": self.scenario.server.energy(np.float64(own)),
                "payment": c * bought,
                "served": np.count_nonzero(served),
                "user_freq": freq[served],
                "users": np.flatnonzero(served),
            }

        # Each source is the demand less the other, and so no more exact than that.
        added = rules.standing(quantities(own, bought), quantities(demand, demand), variables)
        return added._replace(slacks=slacks | added.slacks)

    def rsu(self, price: float | None, sold: float, menu: Contract, variables: Numbers) -> Standing:
        """C2 to C5, and the RSU's rules, none of which binds an RSU that declines to trade."""
        fleet, rules = self.fleet, self.rsu_rules
        slacks = players.contract_slacks(fleet, menu, sold)
        slacks = {name: slack for name, slack in slacks.items() if name not in rules.removed}
        if rules.is_empty or not (sold or menu.freq.any() or menu.rent.any()):
            return Standing(slacks)
        sale = {"price": price or 0.0, "sold": sold, "revenue": (price or 0.0) * sold}
        numbers, sizes = menu_numbers(fleet, menu)
        added = rules.standing(sale | numbers, sale | sizes, variables)
        return added._replace(slacks=slacks | added.slacks)

    def standings(
        self, outcome: Equilibrium | Reply, variables: Numbers = NO_VARIABLES
    ) -> dict[str, Standing]:
        """Of each firm that the outcome has. The rules see the users who really offload."""
        server, users, c = outcome.server, outcome.users, _rsu_price(outcome)
        if isinstance(outcome, Equilibrium):
            variables = outcome.variables.get("server", {})
        price = users.price if self.is_per_user and server.price else server.price
        standing = self.server(c, price, users.freq, server.own, server.bought, variables)
        on_price = players.price_slacks(self.users.law, price, users.freq > 0)
        found = {"server": standing._replace(slacks=on_price | standing.slacks)}
        if isinstance(outcome, Reply) or not self.scenario.has_fleet:
            return found
        if outcome.signed and not server.bought:
            idle = replace(self, rsu_rules=RuleBook()).rsu(c, 0.0, outcome.contract, {})
            kept = {n: x for n, x in idle.slacks.items() if n not in self.rsu_rules.removed}
            return found | {"rsu": Standing(kept, self.rsu_rules.sunk_costs(outcome.contract))}
        rsu = self.rsu(c, server.bought, outcome.contract, outcome.variables.get("rsu", {}))
        return found | {"rsu": rsu}

    def constraints(
        self, outcome: Equilibrium | Reply, standings: Mapping[str, Standing]
    ) -> dict[str, Slack]:
        """All that are in force, with those that hold in every game."""
        own, bought, c = outcome.server.own, outcome.server.bought, _rsu_price(outcome)
        unpriced = 0.0 if c and c < math.inf else abs(bought)
        slacks = _flat(standings) | self.users.limits(outcome.users.freq)
        return slacks | {"no sale without a price": Slack(-unpriced, abs(own) + abs(bought))}

    def best_purchases(self, outcome: Equilibrium | Reply) -> dict[str, Slack]:
        """A small step gains little, so the users' regrets are held to a finer scale."""
        users = outcome.users
        assert users.price is not None
        gain, stake = self.users.regret(self.scenario.users, users.price, users.freq)
        return {BEST_PURCHASE: Slack(-gain, 10 * NEARBY * stake)}

    def stated(
        self, reported: Any, outcome: Equilibrium | Reply, standings: Mapping[str, Standing]
    ) -> dict[str, Slack]:
        """How far the `reported` utilities are from what the outcome's strategies give."""
        server, users, c = outcome.server, outcome.users, _rsu_price(outcome)
        assert users.price is not None
        paid = np.where(users.freq > 0, users.price * users.freq, 0.0)
        paid = np.zeros(len(paid)) if np.isnan(paid).any() else paid  # it is handed out
        worth = np.nan_to_num(self.users.law.benefit(users.freq), copy=False)
        revenue, payment = float(paid.sum()), c * server.bought if c and server.bought else 0.0
        bill = self.scenario.server.energy_price * self.scenario.server.energy(server.own)
        found = [
            agreement(np.nan_to_num(reported.users.utility), worth - paid, abs(worth) + paid),
            _net(reported.server.utility, revenue, bill + payment, standings["server"]),
            agreement((server.price or 0.0) * users.freq.sum(), revenue, revenue),
        ]
        if isinstance(outcome, Equilibrium) and "rsu" in standings:
            menu = outcome.contract
            rents = payoffs.total_rent(self.fleet, menu)
            utility = payoffs.vehicle_utility(self.fleet, menu.freq, menu.rent)
            size = np.max(abs(utility) + self.fleet.energy_price * self.fleet.energy(menu.freq))
            found.append(_net(reported.rsu.utility, payment, rents, standings["rsu"]))
            found.append(agreement(reported.contract.utility, utility, size))
        return {STATED: Slack(-max(slack.violation for slack in found), 1.0)}

    def _bounds(self, outcome: Equilibrium, standings: Mapping[str, Standing]) -> dict[str, Slack]:
        """The leader's utility lies between them, and the gap is their distance."""
        low, high, server = outcome.lower_bound, outcome.upper_bound, outcome.server
        if low is None or high is None:
            return {}
        if self.scenario.has_fleet:
            utility, size = outcome.rsu.utility, standings["rsu"].cost_size
            size += (outcome.rsu.price or 0.0) * server.bought
            size += abs(payoffs.total_rent(self.fleet, outcome.contract))
        else:
            utility, size = server.utility, standings["server"].cost_size
            size += (server.price or 0.0) * float(outcome.users.freq.sum())
        width = (outcome.gap or 0.0) * max(abs(high), size) if high < math.inf else math.inf
        room = min(utility - low, high - utility, width - (high - low) if high < math.inf else 0.0)
        return {"the bounds": Slack(room, max(size, abs(low)))}


def menu_numbers(fleet: Fleet, menu: Contract) -> tuple[dict[str, Any], dict[str, Any]]:
    """What the RSU's rules see of a menu, and its sizes: some of the items may be zero."""
    numbers: dict[str, Any] = {
        "freq": menu.freq,
        "freq_squared": menu.freq**2,
        "energy": fleet.energy(menu.freq),
        "rent": menu.rent,
        "total_rent": payoffs.total_rent(fleet, menu),
        "vehicle_utility": payoffs.vehicle_utility(fleet, menu.freq, menu.rent),
    }
    sizes = {name: np.full(np.shape(x), np.max(np.abs(x))) for name, x in numbers.items()}
    sizes["vehicle_utility"] += np.max(fleet.energy_price * numbers["energy"])
    return numbers, sizes


def _rsu_price(outcome: Equilibrium | Reply) -> float | None:
    return outcome.rsu_price if isinstance(outcome, Reply) else outcome.rsu.price


def _flat(standings: Mapping[str, Standing]) -> dict[str, Slack]:
    """Both firms' constraints. Where they share a name, the RSU's says whose it is."""
    slacks = dict(standings["server"].slacks)
    for name, slack in standings.get("rsu", Standing({})).slacks.items():
        slacks[f"{name} (RSU)" if name in slacks else name] = slack
    return slacks


def _net(reported: float, income: float, outlay: float, standing: Standing) -> Slack:
    size = abs(income) + abs(outlay) + standing.cost_size
    return agreement(float(reported), float(income - outlay - standing.cost), float(size))


def _once_signed(slacks: dict[str, Slack]) -> dict[str, Slack]:
    """The vehicles have made their choice, and the contract may have been retyped and rounded."""
    kept = {name: slack for name, slack in slacks.items() if name not in (IR, IC)}
    return {name: Slack(x.room + 10 * ROUNDED * x.scale, x.scale) for name, x in kept.items()}
