"""The users as the reference sees them: one law in CVXPY, and the market that follows from it."""
