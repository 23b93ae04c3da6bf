"""Hypothesis strategies."""

from hypothesis import strategies as st

from vfec_cvx.verify.families import FAMILIES, random_scenario

scenarios = st.builds(random_scenario, st.sampled_from(list(FAMILIES)), st.integers(0, 2**32))
