"""Baselines, sweeps, the paper's figures and its trend statements."""
