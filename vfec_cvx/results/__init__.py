"""What every result shares: its origin, its saved form and its tables. It knows no game."""
