"""What a sweep starts from: one problem, or a function that states one for each run."""

import inspect
from collections.abc import Mapping
from typing import Any

from vfec_cvx.basics import extensions
from vfec_cvx.errors import ScenarioError
from vfec_cvx.methods import MARKET, kind_of
from vfec_cvx.studies.sweeps.axes import read_axes
from vfec_cvx.studies.sweeps.grid import Points
from vfec_cvx.studies.sweeps.runs import explained


class Maker:
    """A function gets the run's `seed`, and the varied fields that are among its `arguments`."""

    def __init__(self, source: Any, vary: Any) -> None:
        self.is_function = callable(source)
        names = list(inspect.signature(source).parameters) if self.is_function else []
        self.takes_seed, self.arguments = "seed" in names, [x for x in names if x != "seed"]
        self._source = source if kind_of(source) == MARKET else source.replace({})
        self.first = self._source
        if self.is_function:
            given = vary if isinstance(vary, Mapping) else {}
            fields = {name: str(name).split("+") for name in given}
            own = {x: given[x] for x in given if set(fields[x]) & set(self.arguments)}
            points = Points(read_axes(own, [y for x in own for y in fields[x]]))
            try:
                self.first = self(points.values(points.point(0)), 0)[0]
            except Exception as error:
                raise ScenarioError(
                    f"The function that states the problem fails: {explained(error)}. It gets "
                    "`seed`, and each of its other arguments that is varied."
                ) from error

    def __call__(self, values: Mapping[str, Any], seed: int) -> tuple[Any, dict[str, Any]]:
        """The problem, and those of the values that are still to be put into it."""
        rest = {x: y for x, y in values.items() if not x.startswith(extensions.PREFIX)}
        if not self.is_function:
            return self._source, rest
        given = {name: rest.pop(name) for name in self.arguments if name in rest}
        return self._source(**given | ({"seed": seed} if self.takes_seed else {})), rest
