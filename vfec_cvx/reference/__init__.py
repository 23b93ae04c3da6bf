"""The paper's problems in CVXPY, with a researcher's laws and rules."""
