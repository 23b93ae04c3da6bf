"""Hypothesis strategies."""

from hypothesis import strategies as st

from oracles.general_games import generalised
from vfec_cvx.verify.families import FAMILIES, random_scenario

seeds = st.integers(0, 2**32)
scenarios = st.builds(random_scenario, st.sampled_from(list(FAMILIES)), seeds)
general_scenarios = st.builds(generalised, scenarios, seeds)
