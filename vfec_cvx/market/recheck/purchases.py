"""Whether each user's purchase is its best, by its benefit alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import Slack
from vfec_cvx.basics.tolerances import NEARBY, ROUND_OFF
from vfec_cvx.basics.values import LARGEST, Array
from vfec_cvx.market.payoffs import Law
from vfec_cvx.scenario import Users


class Preferences(NamedTuple):
    """What a purchase is `worth` to each user, its limits, and the utility of staying `local`."""

    law: Law
    worth: Callable[[Array], Array]
    most: Array | float = np.inf
    local: Array | None = None

    def limits(self, freq: Array) -> dict[str, Slack]:
        """C10, with all else that a user who offloads must buy at least; and its most."""
        least = np.where(freq > 0, self.law.threshold, 0.0)
        slacks = {"faster than local": Slack(freq - least, freq)}
        if np.isfinite(self.most).any():
            slacks["most purchase"] = Slack(np.minimum(self.most - freq, LARGEST), freq)
        return slacks

    @np.errstate(all="ignore")
    def regret(self, users: Users, price: Array, freq: Array) -> tuple[Array, Array]:
        """At least what each user could gain at its price, and the money that it has at stake.

        A benefit is concave, so a purchase is best if a step to neither side gains anything. A
        user who stays out is tried at the purchase that comes nearest to making it offload.
        """
        is_served, least = freq > 0, self.law.threshold
        if self.local is None:  # the paper's rule: it offloads while it wants its least
            start = np.where(is_served, freq, least)
            floor = np.where(is_served, 0.0, least)
        else:
            wanted = np.minimum(self.law.demand(price), self.most)
            start = np.where(is_served, freq, np.maximum(wanted, least))
            floor = least
        step = NEARBY * (start + NEARBY * users.local_freq)
        worth = self.worth(start)
        gain = np.zeros(len(freq))
        for other in (np.minimum(start + step, self.most), np.maximum(start - step, floor)):
            np.fmax(gain, self.worth(other) - worth - price * (other - start), out=gain)
        if self.local is not None:
            surplus = worth - price * start - self.local
            np.fmax(gain, np.where(is_served, -surplus, surplus * (start > 0)), out=gain)
        # Without an offer, or with no purchase that will do, a user has no choice: that is a NaN.
        return np.fmax(gain - ROUND_OFF * abs(worth), 0.0), np.nan_to_num(
            price * step / NEARBY, copy=False
        )
