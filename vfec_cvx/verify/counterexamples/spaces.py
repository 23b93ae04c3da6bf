"""Where a search looks: among all scenarios, or in given ranges around a game or a contract."""

import math
import reprlib
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics import extensions
from vfec_cvx.basics.values import ANY_SIGN, is_list, number
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.errors import ModelError, ScenarioError, unknown
from vfec_cvx.methods import CONTRACT, GAME, MARKET, kind_of, model_of, scenario_of
from vfec_cvx.model import Model
from vfec_cvx.scenario import Scenario
from vfec_cvx.scenario.spec import FIELD_NAMES, with_changes
from vfec_cvx.verify.counterexamples.shrink import Values, rounded, shrink, simplest, with_entry
from vfec_cvx.verify.families import FAMILIES, random_scenario, small_spec

# The most users and types in each of the first trials. Then the families take turns.
OPENING = [(1, 1)] * 10 + [(1, 3)] * 30 + [(2, 2)] * 80 + [(3, 3)] * 80
WHOLE = ("users.n",)
WIDE = 20  # a range with a larger ratio of its ends is drawn on a logarithmic scale
EXAMPLE = {"server.capacity": (5, 8)}
AT_END = 0.1  # the share of draws at each end of a range


class Trial(NamedTuple):
    """The varied fields' values, and the scenario that they change if there is no `around`."""

    values: Values
    scenario: Scenario | None = None


class Space:
    """`vary` has the lowest and the highest value of each field that may change."""

    def __init__(self, around: Any, vary: Mapping[str, Any] | None, known: list[str]) -> None:
        self.around, self.ranges = around, _ranges({} if vary is None else vary, known)

    def draw(self, seed: int, trial: int) -> Trial:
        """The same for the same numbers."""
        rng = np.random.default_rng([seed, trial, 1])
        return Trial({name: self._drawn(rng, name) for name in self.ranges})

    def build(self, trial: Trial) -> Any:
        """The model or the problem, before any extension."""
        raise NotImplementedError

    def shown(self, trial: Trial) -> dict[str, Any]:
        """As plain data."""
        raise NotImplementedError

    def shrunk(self, trial: Trial, fails: Callable[[Trial], bool]) -> Trial:
        """The simplest trial near this one that still fails."""

        def still_fails(values: Values) -> bool:
            return fails(trial._replace(values=values))

        return trial._replace(values=simplest(trial.values, lambda _: [self._simpler], still_fails))

    def _simpler(self, values: Values) -> Iterator[Values]:
        for name, (low, high) in self.ranges.items():
            for i, value in enumerate(np.ravel(values[name]).tolist()):
                for x in range(math.ceil(low), value) if name in WHOLE else rounded(value):
                    if low <= x <= high:
                        yield values | {name: with_entry(values[name], i, x)}

    def _entries(self, name: str) -> int | None:
        """How many numbers the field has; None for a single one."""
        return None

    def _drawn(self, rng: np.random.Generator, name: str) -> Any:
        (low, high), size = self.ranges[name], self._entries(name)
        if name in WHOLE:
            return int(rng.integers(math.ceil(low), math.floor(high), endpoint=True))
        share = np.clip((rng.random(size) - AT_END) / (1 - 2 * AT_END), 0, 1)
        is_wide = high > WIDE * low > 0
        drawn = low * (high / low) ** share if is_wide else low + share * (high - low)
        return np.clip(drawn, low, high).tolist()


class Anywhere(Space):
    """Random scenarios, small ones first. Only an extension's arguments have ranges."""

    def __init__(self, vary: Mapping[str, Any] | None) -> None:
        super().__init__(None, vary, FIELD_NAMES)
        if fields := _own(self.ranges):
            raise ScenarioError(
                f"To vary {min(fields)}, give the scenario to start from as `around`."
            )

    def draw(self, seed: int, trial: int) -> Trial:
        return super().draw(seed, trial)._replace(scenario=trial_scenario(seed, trial))

    def build(self, trial: Trial) -> Model:
        assert trial.scenario is not None
        return Model(trial.scenario)

    def shown(self, trial: Trial) -> dict[str, Any]:
        return self.build(trial).scenario.to_dict()

    def shrunk(self, trial: Trial, fails: Callable[[Trial], bool]) -> Trial:
        assert trial.scenario is not None
        small = shrink(trial.scenario, lambda simpler: fails(trial._replace(scenario=simpler)))
        return super().shrunk(trial._replace(scenario=small), fails)


class AroundMarket(Space):
    """A field in which the users or the types differ is drawn for each of them."""

    def __init__(self, around: Any, vary: Mapping[str, Any] | None) -> None:
        super().__init__(copy(model_of(around)), vary, FIELD_NAMES)
        if not self.ranges:
            raise ScenarioError(f"With `around`, give the ranges to search, as in vary={EXAMPLE}.")
        self._data = scenario_of(around).to_dict()
        for end in (0, 1):  # a bad range is bad input
            ends = {name: both[end] for name, both in self.ranges.items()}
            self._scenario(ends | {name: math.ceil(ends[name]) for name in WHOLE if name in ends})

    def build(self, trial: Trial) -> Model:
        return self.around.with_scenario(self._scenario(trial.values))

    def shown(self, trial: Trial) -> dict[str, Any]:
        return self._scenario(trial.values).to_dict()

    def _scenario(self, values: Values) -> Scenario:
        return Scenario.from_dict(with_changes(self.around.scenario._spec, _own(values)))

    def _entries(self, name: str) -> int | None:
        section, _, key = name.partition(".")
        value = self._data.get(section, {}).get(key)
        is_resized = section == "users" and "users.n" in self.ranges
        return len(value) if isinstance(value, list) and not is_resized else None


class AroundContract(Space):
    """Without `vary`, the counts and the weights change widely, and types may be left out.

    Drawn weights and outside options keep the order that the types have in them.
    """

    def __init__(self, around: Screening, vary: Mapping[str, Any] | None) -> None:
        around._checked_rules()
        self._may_shorten = vary is None
        super().__init__(
            copy(around), _usual_ranges(around) if vary is None else vary, around._fields
        )
        for end in (0, 1):
            self.build(Trial({x: both[end] or both[1] for x, both in self.ranges.items()}))

    def build(self, trial: Trial) -> Screening:
        return self.around.replace(_own(trial.values))

    def shown(self, trial: Trial) -> dict[str, Any]:
        return _own(trial.values)

    def _simpler(self, values: Values) -> Iterator[Values]:
        size = len(kept := values.get("types", range(len(self.around.count))))
        for m in range(size if self._may_shorten and size > 1 else 0):
            lists = {**values, "types": list(kept)}
            yield {name: [*x[:m], *x[m + 1 :]] for name, x in lists.items()}
        for simpler in super()._simpler(values):
            if all(map(self._keeps_order, simpler, simpler.values(), values.values())):
                yield simpler

    def _keeps_order(self, name: str, new: Any, old: Any) -> bool:
        ranks = (np.sign(np.subtract.outer(x, x)) for x in (new, old))
        return name == "count" or np.array_equal(*ranks)

    def _entries(self, name: str) -> int | None:
        return len(self.around.count) if name in self.around._data else None

    def _drawn(self, rng: np.random.Generator, name: str) -> Any:
        if name == "count" or name not in self.around._data:
            return super()._drawn(rng, name)
        low, high = self.ranges[name]
        levels, ranks = np.unique(self.around._data[name], return_inverse=True)
        return (low + np.sort(rng.random(len(levels)))[ranks] * (high - low)).tolist()


class AroundGame(Space):
    """Each entry of a varied parameter is drawn on its own."""

    def __init__(self, around: Any, vary: Mapping[str, Any] | None) -> None:
        super().__init__(around.replace({}), vary, around._fields)
        if not self.ranges or _own(self.ranges) != self.ranges:
            raise ScenarioError(
                'Give ranges for some of the game\'s cp.Parameters, as in vary={"cost": (1, 4)}.'
            )
        for end in (0, 1):
            game = self.around.replace({name: both[end] for name, both in self.ranges.items()})
            game._statement.require_complete()

    def build(self, trial: Trial) -> Any:
        return self.around.replace(self.shown(trial))

    def shown(self, trial: Trial) -> dict[str, Any]:
        return {name: np.reshape(x, self._shape(name)).tolist() for name, x in trial.values.items()}

    def _shape(self, name: str) -> tuple[int, ...]:
        return getattr(self.around._statement.parameters.get(name), "shape", ())

    def _entries(self, name: str) -> int | None:
        return math.prod(shape) if (shape := self._shape(name)) else None


def space_of(around: Any, vary: Mapping[str, Any] | None) -> Space:
    """The kind of space that these arguments of `search` ask for."""
    if around is None:
        return Anywhere(vary)
    spaces = {MARKET: AroundMarket, CONTRACT: AroundContract, GAME: AroundGame}
    return spaces[kind_of(around)](around, vary)


def trial_scenario(seed: int, trial: int) -> Scenario:
    """The scenario of one trial."""
    if trial < len(OPENING):
        return Scenario.from_dict(small_spec(np.random.default_rng([seed, trial]), *OPENING[trial]))
    families = [*FAMILIES, "small", "small"]
    return random_scenario(families[trial % len(families)], [seed, trial])


def _own(values: Values) -> Values:
    return {name: x for name, x in values.items() if not name.startswith(extensions.PREFIX)}


def _usual_ranges(problem: Screening) -> dict[str, tuple[float, float]]:
    weights = {f"weight.{name}": x for name, x in problem.weight.items() if np.ptp(x)}
    ranges = {name: (x.min() / 2, x.max() * 2) for name, x in weights.items()}
    if problem._reads("count"):
        ranges["count"] = problem.count.mean() / 30, problem.count.mean() * 3
    if not ranges:
        raise ModelError(
            "There is nothing to vary: the types have equal weights, and the objective does not "
            "read `v.count`."
        )
    return ranges


def _ranges(vary: Any, known: list[str]) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping):
        raise ScenarioError(f"vary must be a dict like {EXAMPLE}, not {reprlib.repr(vary)}.")
    ranges = {}
    for name, ends in vary.items():
        if not (name in known or str(name).startswith(extensions.PREFIX)):
            listed = [x for x in known if not x.endswith("]")]  # without single entries
            raise ScenarioError(unknown("field", name, [*listed, "extend.NAME"]))
        if not (is_list(ends) and len(ends) == 2):
            raise ScenarioError(
                f"{name} needs a range (lowest, highest), not {reprlib.repr(ends)}."
            )
        low, high = (number(name, end, ANY_SIGN) for end in ends)
        if low > high or (name in WHOLE and math.ceil(low) > high):
            raise ScenarioError(f"The range of {name} is empty. Give its lowest value first.")
        ranges[name] = low, high
    return ranges
