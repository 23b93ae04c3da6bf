"""Whom to serve, when each user may be treated on its own."""
