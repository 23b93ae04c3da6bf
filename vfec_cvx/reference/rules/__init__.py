"""A researcher's constraints and costs: keeping them, reading them, and advice on mistakes."""
