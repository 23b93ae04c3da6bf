"""Finding a scenario on which a claim fails, simplifying it, and proving the failure."""
