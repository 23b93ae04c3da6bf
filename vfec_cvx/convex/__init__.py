"""From any convex problem as written to a checked answer. Nothing here knows of the game."""
