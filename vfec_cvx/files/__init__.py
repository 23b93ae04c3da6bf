"""Files to plain values and back. Nothing here knows of a game."""
