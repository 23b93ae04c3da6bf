"""The stage problems in CVXPY, the extensible model, and the one place that calls a solver."""
