"""Theorem 2 as published. It looks at neither f_m ≤ f_v^max nor the order of the items."""

import numpy as np

from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract
from vfec_cvx.scenario import Fleet


def theorem_2(fleet: Fleet, eta: float) -> Contract:
    """The menu for the multiplier η of the supply constraint.

    f_m = l_m η / (2 k_v (μ_m − μ_{m+1})), of which the paper's f_1 and f_M are the end cases, and
    the rents make type 1's IR and every downward IC tight. Empty types follow the game's rule.
    """
    types = payoffs.occupied_types(fleet)
    stay, count = fleet.stay[types], fleet.count[types]
    mu = np.cumsum((count * stay)[::-1])[::-1] / stay
    # μ_m − μ_{m+1} by the recursion for μ, which cannot cancel
    drop = count + np.append(mu[1:] * np.diff(stay) / stay[:-1], 0.0)[: len(types)]
    freq = count * eta / (2 * fleet.energy_cost * drop)
    rent = np.cumsum(fleet.energy_cost * np.diff(freq**2, prepend=0.0) / stay)
    return payoffs.full_menu(fleet, freq, rent)


def menu_for_supply(fleet: Fleet, supply: float) -> Contract:
    """Theorem 2's menu with the η at which it supplies `supply` GHz."""
    return theorem_2(fleet, supply / supply_per_eta(fleet))


def supply_per_eta(fleet: Fleet) -> float:
    """Σ l_m f_m at η = 1. The supply is η times this, and the total rent η² / 2 times this."""
    return payoffs.supply(fleet, theorem_2(fleet, 1.0))
