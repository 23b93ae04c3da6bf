"""The global search over the RSU's price, and the true intervals, on top of `reference`."""
