"""Whatever takes many solves: baselines, sweeps, plans for many slots, the paper's figures."""
