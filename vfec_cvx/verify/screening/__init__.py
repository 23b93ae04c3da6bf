"""The usual lemmas of contract theory, and a researcher's own menu, on a `Screening`."""
