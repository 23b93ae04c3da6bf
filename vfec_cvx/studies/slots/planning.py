"""`solve_slots`: have a method find the contract, then play every slot under it and its rivals."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from vfec_cvx import methods
from vfec_cvx.basics.slacks import Slack, require
from vfec_cvx.basics.tolerances import GAP, OBJECTIVE, ROUND_OFF, ROUNDED, SMALLEST_GAP
from vfec_cvx.basics.values import Array, Progress, no_progress, number, whole
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, unknown
from vfec_cvx.exact.slots import ExactPlanner
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.market import no_trade, payoffs, signed
from vfec_cvx.market.recheck.players import contract_slacks
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Contract, Equilibrium
from vfec_cvx.results.origin import Origin
from vfec_cvx.studies.slots.day import Day, checked, naming
from vfec_cvx.studies.slots.plan_result import TITLES, Alternative, Curve, Plan

METHODS = ("exact", "cvxpy")
GAPS = {"exact": OBJECTIVE, "cvxpy": GAP}  # a plan with a larger one has not converged
CURVE_POINTS, CURVE_REACH = 201, 1.3


class Planner(Protocol):
    """What each method offers."""

    def best(self, progress: Progress) -> tuple[Contract, float, str]:
        """The best contract found, a bound on the optimum, and why the search stopped short."""

    def menu(self, supply: float) -> Contract | None:
        """The cheapest contract for a supply."""

    def utilities(self, supplies: Array, time_limit: float | None) -> Array:
        """The mean utility at rising supplies, accurate enough to draw."""


def solve_slots(
    slots: Iterable[methods.PaperGame] | Mapping[Any, methods.PaperGame],
    weights: Sequence[float] | Array | None = None,
    method: str | None = None,
    solver: str | None = None,
    *,
    contract: Contract | Mapping[str, Any] | None = None,
    gap: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    max_solves: int | None = None,
    progress: Progress | bool | None = None,
) -> Plan:
    """The one contract that gives the RSU the best mean utility, when each slot has its own prices.

    A search that stops at a limit returns its best contract, with `converged` false and a note.
    The plan's `curve` is for drawing: it may be low by 0.1% of the revenue, or 0.5% with "cvxpy".

    Parameters
    ----------
    slots
        Scenarios or models with one fleet: a list, or a dict by name. A model's rules for the
        server hold in its slot, and its rules on the menu hold for the one contract. A cost that
        several slots have counts once, and must be the same in each. The RSU's constraint "supply"
        cannot be removed.
    weights
        How long or how likely each slot is. They are scaled to sum to 1; by default all are equal.
    method
        "exact" or "cvxpy". The default is "exact", unless a slot is a model.
    contract
        Try this contract, such as another plan's. The best one becomes an alternative.
    solver, solver_options, gap
        With "cvxpy": as for `Model.solve`.
    time_limit, max_solves
        With "cvxpy": the seconds for the whole call, and the solves of the search for the
        contract: by default 5,000 a slot, and 10 more for each user.
    progress
        Called with (label, done, total). By default long work shows on standard error.
    """
    day = checked(slots, weights)
    limits = {"time_limit": time_limit, "max_solves": max_solves}
    options = {"solver": solver, "solver_options": solver_options, "gap": gap}
    method = _method(day, method, options | limits)
    model = methods.model_of(day.slots[0])._compiled() if method == "cvxpy" else None
    fleet, removed = (model.fleet, model.rsu_rules.removed) if model else (day.fleet, ())
    given = None if contract is None else signed.menu(fleet, contract, removed)
    referee = model.referee() if model else Referee.of(methods.scenario_of(day.slots[0]))
    with reporting(progress) as report:
        study = _Study(day, method, options, referee, time_limit, report)
        study.notes += signed.breaches(fleet, given, removed) if given else []
        return study.plan(given, max_solves)


def _method(day: Day, method: str | None, options: Mapping[str, Any]) -> str:
    """Whatever the method would ignore is an error."""
    models = {
        x: slot for x, slot in zip(day.labels, day.slots, strict=True) if methods.is_model(slot)
    }
    method = ("cvxpy" if models else "exact") if method is None else method
    if method not in METHODS:
        raise ScenarioError(unknown("method for slots", method, METHODS))
    given = {name: value for name, value in options.items() if value is not None}
    if method == "exact":
        ignored = [f"{name}={value!r}" for name, value in given.items()]
        for label, model in models.items():
            ignored += [
                f"{change} in {label.replace('Slot', 'slot', 1)}" for change in model.changes
            ]
        if ignored:
            raise ScenarioError(
                f"Method 'exact' would ignore {ignored[0]}. Use method 'cvxpy', or leave it out."
            )
    number("time_limit", given.get("time_limit", 0.0), 0.0)
    whole("max_solves", given.get("max_solves", 0))
    return method


class _Played(NamedTuple):
    """Every slot under one contract, with the means of the RSU's utility and of its bounds."""

    contract: Contract
    slots: list[Equilibrium]
    utility: float
    lower: float
    upper: float


class _Study:
    """The solves of one call."""

    def __init__(
        self,
        day: Day,
        method: str,
        options: dict[str, Any],
        referee: Referee,
        time_limit: float | None,
        progress: Progress,
    ) -> None:
        self.day, self.method, self.progress = day, method, progress
        self.referee, self._start, self._time_limit = referee, time.monotonic(), time_limit
        self.options = {name: value for name, value in options.items() if value is not None}
        self.gap = self.options.pop("gap", GAPS[method])
        self.notes: list[str] = []
        self.slots = day.slots
        if method == "cvxpy":
            from vfec_cvx.studies.slots.ruled_slots import with_one_menu

            models = {}
            for label, slot in zip(day.labels, day.slots, strict=True):
                with naming(label, ScenarioError):
                    models[label] = methods.model_of(slot)
            self.slots = with_one_menu(models)

    def plan(self, given: Contract | None, max_solves: int | None) -> Plan:
        tried = None if given is None else self._play(given, "the given contract")
        alone = self._solve_each(None, TITLES["foresight"], self.gap, share=1 / 3)
        self._note_unfinished("foresight", alone)
        origins = [slot._origin for slot in alone]  # here, every rule is in force
        mean_supply, peak = self._mean_and_peak(alone)
        planner = self._planner({"time_limit": self._time_left(2 / 3), "max_solves": max_solves})
        best, upper, cause = self._best(planner)

        alternatives = {}
        for name, menu in {"mean": planner.menu(mean_supply), "peak": peak}.items():
            if menu is None or self._time_left() == 0:
                self.notes.append(f"The solver did not get to {TITLES[name]}, which is left out.")
                continue
            rival = self._play(menu, TITLES[name])
            self._note_unfinished(name, rival.slots)
            alternatives[name] = self._alternative(rival)
            # It may lie within the search's gap. On a tie, one slot gets the answer of `solve`.
            best = rival if rival.utility >= best.utility * (1 - ROUND_OFF / 100) else best
        ideal = np.maximum(_utilities(alone), _utilities(best.slots))
        alternatives["foresight"] = Alternative(self._mean(ideal), mean_supply, None)

        self._recheck(best, upper)
        upper = max(upper, best.utility)
        faults = []
        if _gap(best.lower, upper) > self.gap:
            cause = cause or f"the answers are not accurate enough to show a gap of {self.gap:g}"
            faults.append(f"Not converged: {cause}. This is the best contract so far.")
        if tried:
            alternatives = {"best": self._alternative(best)} | alternatives
            best, upper = tried, tried.upper
        faults += self._unfinished(best.slots)
        notes = [*faults, *self.notes, *self._why_no_sale(best, origins)]
        supply = self._supply(best.contract)
        return Plan(
            method=self.method,
            utility=best.utility,
            supply=supply,
            contract=best.contract,
            gap=_gap(best.lower, upper),
            lower_bound=best.lower,
            upper_bound=upper,
            converged=not faults,
            signed=tried is not None,
            notes=tuple(notes),
            alternatives=alternatives,
            names=self.day.names,
            weights=self.day.weights,
            slots=tuple(map(Equilibrium._from, best.slots, origins)),
            curve=self._curve(planner, [supply, *(x.supply for x in alternatives.values())]),
            _origin=Origin.of_slots(origins),
        )

    def _time_left(self, share: float = 1.0) -> float | None:
        """Until this share of the limit is spent. The steps that come later need some too."""
        if self._time_limit is None:
            return None
        return max(self._start + share * self._time_limit - time.monotonic(), 0.0)

    def _recheck(self, best: _Played, upper: float) -> None:
        """Each slot has had its own, in which the contract was taken as signed."""
        slacks = contract_slacks(self.referee.fleet, best.contract, 0.0)
        slacks = {n: x for n, x in slacks.items() if n not in self.referee.rsu_rules.removed}
        size = abs(best.utility) + abs(payoffs.total_rent(self.day.fleet, best.contract))
        slacks["the bounds"] = Slack(upper - best.lower + 10 * ROUNDED * size, size)
        require(slacks, "The plan")

    def _mean_and_peak(self, alone: list[Equilibrium]) -> tuple[float, Contract]:
        """With a contract for each slot: the mean supply, and the largest contract."""
        supplies = np.array([self._supply(slot.contract) for slot in alone])
        peak = np.where(self.day.weights > 0, supplies, -1).argmax()
        return min(self._mean(supplies), supplies.item(peak)), alone[peak].contract

    def _best(self, planner: Planner) -> tuple[_Played, float, str]:
        """As `Planner.best`, with the slots played."""
        contract, upper, cause = planner.best(self.progress)
        best = self._play(contract, "the plan")
        if self.method == "cvxpy" and not cause and _gap(best.lower, upper) > self.gap:
            # The slots' gains and losses cancel, so each needs a closer look.
            best = self._play(contract, "the plan", max(self.gap / 100, SMALLEST_GAP))
        if best.utility < 0:
            best = self._play(payoffs.null_contract(self.day.fleet), "no contract")
        return best, upper, cause

    def _planner(self, limits: dict[str, Any]) -> Planner:
        counted = np.flatnonzero(self.day.weights)
        slots, weights = [self.slots[t] for t in counted], self.day.weights[counted]
        if self.method == "cvxpy":
            from vfec_cvx.studies.slots.ruled_slots import CertifiedPlanner

            # Half of the gap is left for playing the slots.
            return CertifiedPlanner(slots, weights, self.gap / 2, **self.options, **limits)
        return ExactPlanner([methods.scenario_of(slot) for slot in slots], weights)

    def _curve(self, planner: Planner, marked: list[float]) -> Curve:
        self.progress("Tracing the utility against the supply", 0, None)
        top, limit = max(marked), self.day.fleet.max_supply
        reach = min(CURVE_REACH * top, limit) if top <= limit * (1 + ROUNDED) else top
        if not (reach := reach or limit) or self._time_left() == 0:
            return Curve(np.zeros(1), np.zeros(1))
        # A supply on a jump may come back from its contract a hair short of it.
        marks = np.minimum(np.multiply(marked, 1 + ROUND_OFF), reach)
        supplies = np.union1d(np.linspace(0, reach, CURVE_POINTS), marks)
        return Curve(supplies, planner.utilities(supplies, self._time_left()))

    def _play(self, contract: Contract, title: str, gap: float | None = None) -> _Played:
        slots = self._solve_each(contract, title, gap or self.gap)
        values = np.array([(x.rsu.utility, x.lower_bound, x.upper_bound) for x in slots])
        return _Played(contract, slots, *map(self._mean, values.T))

    def _solve_each(
        self, contract: Contract | None, title: str, gap: float, share: float = 1.0
    ) -> list[Equilibrium]:
        options: dict[str, Any] = {}
        if self.method == "cvxpy":
            options = self.options | {"gap": gap, "progress": no_progress}
        found: list[Equilibrium] = []
        for label, slot in zip(self.day.labels, self.slots, strict=True):
            self.progress(f"Playing {title}", len(found), len(self.slots))
            options["time_limit"] = self._time_left(share)
            with naming(label, SolveError, ModelError):
                found.append(methods.solve(slot, self.method, contract=contract, **options))
        return found

    def _unfinished(self, slots: list[Equilibrium]) -> list[str]:
        """A note on the first slot whose own solve has not converged, if there is one."""
        pairs = zip(self.day.labels, slots, strict=True)
        return [f"{label}: {slot.notes[0]}" for label, slot in pairs if not slot.converged][:1]

    def _note_unfinished(self, name: str, slots: list[Equilibrium]) -> None:
        self.notes += [
            f"The value of {TITLES[name]} may be low. {x}" for x in self._unfinished(slots)
        ]

    def _why_no_sale(self, played: _Played, origins: list[Origin]) -> list[str]:
        if any(slot.server.bought for slot in played.slots):
            return []
        notes = ["Nothing is sold in any slot."]
        if any(rule.player == "users" for origin in origins for rule in origin.rules):
            return notes  # the reasons below go by the paper's law
        reasons = [no_trade.why_nobody_offloads(methods.scenario_of(slot)) for slot in self.slots]
        return [*notes, str(reasons[0])] if all(reasons) else notes

    def _alternative(self, played: _Played) -> Alternative:
        return Alternative(played.utility, self._supply(played.contract), played.contract)

    def _supply(self, contract: Contract) -> float:
        return payoffs.supply(self.day.fleet, contract)

    def _mean(self, values: Array) -> float:
        """Summed exactly, so that the order of the slots leaves no trace."""
        counted = self.day.weights > 0
        return math.fsum(self.day.weights[counted] * values[counted])


def _utilities(slots: list[Equilibrium]) -> list[float]:
    return [slot.rsu.utility for slot in slots]


def _gap(lower: float, upper: float) -> float:
    if upper == math.inf:
        return 1.0
    return (upper - lower) / max(abs(upper), abs(lower)) if upper > lower else 0.0
