"""`Game`: players in stages, each with a utility in CVXPY."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.frozen import FrozenDict, Sealed
from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import GAP, RECHECK, SMALLEST_GAP
from vfec_cvx.basics.values import Array, Progress, number
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError, unknown
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.formulas.evaluation import tidy
from vfec_cvx.games import display, recheck, statement
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.form import Form
from vfec_cvx.games.play import BROKEN, CERTIFIED, CHECKED, NOT_FOUND, Deviation, Play
from vfec_cvx.games.regret import Regret
from vfec_cvx.games.solving import Outcome, Solving
from vfec_cvx.games.statement import Statement, shaped
from vfec_cvx.results.origin import Origin

Variables: TypeAlias = cp.Variable | Sequence[cp.Variable]
Rules: TypeAlias = Sequence[cp.Constraint] | Mapping[str, Any] | None


class Game(Sealed):
    """Players who move in up to three stages. Each maximises its utility.

    Those of one stage move together, and foresee the later ones. A utility need not follow CVXPY's
    rules on curvature. Of the later players' equilibria, the earlier player's best counts.

    Examples
    --------
    >>> price, load = cp.Variable(bounds=[0, 9], name="price"), cp.Variable(2, nonneg=True)
    >>> game = Game()
    >>> game.add_player("seller", 1, price, (price - 1) * cp.sum(load))
    >>> game.add_players("user", 2, load, 9 * cp.log1p(load) - price * load)
    >>> game.solve().values["price"]
    """

    _KIND = "a Game"
    _HOW_TO_CHANGE = 'Set a cp.Parameter\'s value, or use a copy: game.replace({"cost": ...}).'

    def __init__(self) -> None:
        self._statement = Statement((), {})

    def add_player(
        self,
        name: str,
        stage: int,
        chooses: Variables,
        utility: cp.Expression,
        constraints: Rules = None,
    ) -> None:
        """Add one player, who chooses a variable or a list of them in stage 1, 2 or 3.

        `constraints` is a list, or a dict by name. They may mention other players' variables.
        """
        group = statement.group(name, stage, chooses, utility, constraints, many=False)
        self._statement = self._statement.with_group(group)

    def add_players(
        self,
        name: str,
        stage: int,
        chooses: Variables,
        utility: cp.Expression,
        constraints: Rules = None,
    ) -> None:
        """Add a group. Player i has entry or row i of each variable, constraint and the utility."""
        group = statement.group(name, stage, chooses, utility, constraints, many=True)
        self._statement = self._statement.with_group(group)

    def add_shared(self, name: str, constraint: cp.Constraint | Sequence[cp.Constraint]) -> None:
        """Bind all players of the last stage together, with one multiplier for all of them."""
        self._statement = self._statement.with_shared(name, constraint)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The value of each `cp.Parameter` in the formulas, by name."""
        found = self._statement.parameters
        return FrozenDict({name: tidy(copy(x.value)) for name, x in found.items()})

    def replace(self, changes: Mapping[str, Any]) -> "Game":
        """A copy with other values of its parameters, such as "cost" or its entry "cost[0]".

        The copy has parameters of its own: a later change to yours does not reach it.
        """
        if not isinstance(changes, Mapping):
            raise ModelError('Give a dict by the parameters\' names, as in {"cost": [1, 2]}.')
        twin = Game()
        twin._statement = self._statement.with_values(changes)
        return twin

    def solve(
        self,
        solver: str | None = None,
        *,
        gap: float = GAP,
        time_limit: float | None = None,
        certify: bool = True,
        solver_options: Mapping[str, Any] | None = None,
        progress: Progress | bool | None = None,
    ) -> Play:
        """The equilibrium, with each player's regret.

        Parameters
        ----------
        solver, solver_options
            The conic solver for those of the last stage's own problems that are DCP.
        gap
            The relative gain that a bound must rule out.
        time_limit
            In seconds. Without one, SCIP gets 20 for each leader's bound.
        certify
            Whether to seek a bound for a leader.
        progress
            False for silence, or a function of (label, done, total). By default a bar appears once
            the solve takes a while.
        """
        return self.respond(
            {},
            solver,
            gap=gap,
            time_limit=time_limit,
            certify=certify,
            solver_options=solver_options,
            progress=progress,
        )

    def respond(
        self,
        choices: Mapping[str, Any],
        solver: str | None = None,
        *,
        gap: float = GAP,
        time_limit: float | None = None,
        certify: bool = True,
        solver_options: Mapping[str, Any] | None = None,
        progress: Progress | bool | None = None,
    ) -> Play:
        """The later stages' answer to the first stage's `choices`, or to the first two's.

        They go by the variables' names. The other arguments are as for `solve`.
        """
        if not SMALLEST_GAP <= number("gap", gap) < 1:
            raise ModelError(f"gap must be between {SMALLEST_GAP:g} and 1, not {gap:g}.")
        with reporting(progress) as report, np.errstate(all="ignore"):
            clock = Clock(Solver(solver, solver_options), time_limit, report)
            solving = Solving(Form(self._statement.with_values({})), clock, gap, bool(certify))
            point, first = _given(solving, choices)
            return played(solving, solving.outcome(point, first), first)

    @property
    def _fields(self) -> list[str]:
        """What `replace` takes."""
        found = self._statement.parameters
        entries = (
            f"{name}[{i}]" for name, x in found.items() if x.ndim == 1 for i in range(x.size)
        )
        return [*found, *entries]

    def __repr__(self) -> str:
        return display.as_text(self._statement)

    def _repr_latex_(self) -> str | None:
        return display.as_latex(self._statement)


def _given(solving: Solving, choices: Any) -> tuple[Array, int]:
    """The point with these choices, and the number of stages that they fix."""
    form, stated = solving.form, solving.form.statement
    if not isinstance(choices, Mapping):
        raise ModelError(f"Give the choices as a dict by name, not {reprlib.repr(choices)}.")
    choices = {x.name() if isinstance(x, cp.Variable) else x: y for x, y in choices.items()}
    earlier = stated.chosen_in(*stated.stages[:-1])
    for name in (name for name in choices if name not in earlier):
        if name in stated.chosen_in(stated.stages[-1]):
            raise ModelError(f"{name!r} is chosen in the last stage, which responds. Leave it out.")
        raise ModelError(unknown("earlier choice", name, earlier or ["(none)"]))
    given = [i for i, x in enumerate(stated.stages) if choices.keys() & stated.chosen_in(x)]
    first = max(given, default=-1) + 1
    for name in (x for x in stated.chosen_in(*stated.stages[:first]) if x not in choices):
        raise ModelError(f"The choices lack {name!r}. Give every variable of the earlier stages.")
    point = form.point({name: shaped(stated.variables[name], x) for name, x in choices.items()})
    slack = RECHECK * np.abs(point)
    for i in np.flatnonzero((point + slack < form.low) | (point - slack > form.high))[:1]:
        raise ModelError(
            f"{form.algebra.names[i]} must be between {form.low[i]:g} and {form.high[i]:g}, not "
            f"{point[i]:g}."
        )
    return point, first


def deviation(form: Form, regret: Regret) -> Deviation:
    """As a user sees it."""
    group, named = regret.player.group, form.values(regret.point)
    index = regret.player.place if group.count else None
    values = {x.name(): tidy(named[x][... if index is None else index]) for x in group.variables}
    return Deviation(group.name, index, float(regret.gain), values)


def played(solving: Solving, outcome: Outcome, first: int) -> Play:
    """The result, for the players from the stage `first` on."""
    form, stated, notes = solving.form, solving.form.statement, list(solving.notes.values())
    regrets = {x.player.label: x for x in outcome.regrets}
    movers = [player for stage in form.stages[first:] for player in stage]
    unsure = [x.label for x in form.stages[-1] if not regrets[x.label].is_proved]
    is_judged = len(regrets) == len(movers)
    if outcome.deviator or unsure or not is_judged:
        status = NOT_FOUND
        if unsure and not outcome.deviator:
            notes.append(
                f"No gain was found for {unsure[0]}, but none could be ruled out. Give its "
                "variables bounds that keep each divisor from 0, or write its utility by CVXPY's "
                "rules on curvature (DCP), as with cp.inv_pos."
            )
    else:
        status = CERTIFIED if all(x.is_proved for x in outcome.regrets) else CHECKED
    if status == CHECKED and len(form.stages) - first > 2:
        notes.append("No bound is sought for the first of three stages.")
    elif status == CHECKED and not solving.certify:
        notes.append("No bound was sought, since certify is off.")
    if outcome.others and status != NOT_FOUND:
        whose = " A leader counts on the later stages' best for it." if solving.stages else ""
        notes.append(f"Other equilibria were seen.{whose}")
    given = broken(recheck.slacks(form, outcome.point, 0), RECHECK) if first else ()
    notes += [f"{BROKEN} {name}." for name in given]

    values, utility, regret = form.values(outcome.point), {}, {}
    for group in stated.groups:
        shape = group.count or ()
        utility[group.name] = tidy(recheck.utilities(group, values).reshape(shape))
        if labels := [x.label for x in movers if x.group is group]:
            gains = [regrets[x].gain if x in regrets else math.nan for x in labels]
            regret[group.name] = tidy(np.reshape(gains, shape))
    lower = upper = None
    if first < len(form.stages) - 1 and len(form.stages[first]) == 1 and status != NOT_FOUND:
        (leader,) = form.stages[first]
        lower = float(np.sum(utility[leader.group.name]))
        upper = lower + float(regrets[leader.label].most)
    equilibria = [] if status == NOT_FOUND else [outcome.point, *outcome.others]
    cycle = solving.stages[first].cycle if not equilibria and first < len(solving.stages) else []
    return Play(
        status=status,
        values=form.named(outcome.point),
        utility=utility,
        regret=regret,
        lower_bound=lower,
        upper_bound=upper,
        equilibria=tuple(map(form.named, equilibria)),
        deviation=outcome.deviator and deviation(form, outcome.deviator),
        cycle=tuple(map(form.named, cycle)),
        parameters={name: tidy(np.array(x.value, float)) for name, x in stated.parameters.items()},
        stages={group.name: group.stage for group in stated.groups},
        chooses={x.name: tuple(y.name() for y in x.variables) for x in stated.groups},
        notes=tuple(notes),
        _statement=stated,
        _origin=Origin.of_model(None, solving.clock.solver, []),
    )
