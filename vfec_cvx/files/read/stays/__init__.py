"""Parking records, and the stays that they give."""
