"""Each stage problem made ready to solve many times: its data in, and its answer out."""
