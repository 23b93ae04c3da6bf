"""Costs from CVXPY's atoms, over six orders of magnitude, with capacitances down to 1e-13.

python -m validation.campaign_costs [GAMES] [JOBS]
"""

from oracles.random_costs import faults
from validation.measure import campaign

if __name__ == "__main__":
    campaign(faults, 600)
