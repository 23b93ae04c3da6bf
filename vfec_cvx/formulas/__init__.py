"""A researcher's CVXPY formulas: their one door, their checks, their notation. It knows no game."""
