"""The game in CVXPY: the independent reference, and the base of `Model`."""
