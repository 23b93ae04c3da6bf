"""Answers that are computed another way, for the tests and the campaigns alike."""
