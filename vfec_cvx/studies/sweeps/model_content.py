"""What a model's laws and rules say on its own data."""

from collections.abc import Hashable, Iterable, Iterator

import cvxpy as cp
import numpy as np

from vfec_cvx.formulas.pattern import content_of
from vfec_cvx.formulas.reading import Reading
from vfec_cvx.model import Model


def rules_content(readings: Iterable[Reading]) -> Hashable:
    """In whichever order the rules were added."""
    return content_of([x.parts for x in sorted(readings, key=lambda x: x.label)])


def model_content(model: Model) -> Iterator[Hashable]:
    """Equal for models that are the same game, whichever code has stated them."""
    yield tuple(sorted(model.changes))
    if model._laws.has_own_utility:
        law = model._market().law
        formulas = law._benefit, law._demand, law._spending
        yield content_of([*formulas, law.threshold, law.most, law.local, law.exponent])
    curves = filter(None, (model.vehicles.cost, model.vehicles.reward))
    yield content_of([curve(cp.Variable(model.scenario.fleet.stay.size)) for curve in curves])
    server, rsu = model._trials()
    yield rules_content([*server.readings, *rsu.readings])

    # A rule that looks at who is served may say something else for each served set.
    if "users" in server.uses and not model._laws.is_per_user:
        market, quantities = model._market(), model._formulation("server").quantities
        rules = server.rules.only({x.label for x in server.readings if "users" in x.uses})
        for k in np.flatnonzero(market.size).tolist():
            who = np.flatnonzero(market.served(k))
            singles = {"users": who, "user_freq": cp.Variable(len(who), nonneg=True)}
            yield rules_content(rules.apply(quantities | singles).readings)
