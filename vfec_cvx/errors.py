"""The errors a user can meet. Each message names the cause and the remedy."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches


class ScenarioError(ValueError):
    """Bad input: a field, a file, an option or an argument. The command line exits with 2."""


class ModelError(ScenarioError):
    """An added or removed constraint or cost that the model cannot take."""


class SolveError(RuntimeError):
    """No trustworthy answer could be had. The command line exits with 1."""


class UnboundedError(SolveError):
    """An extension lets a player's utility grow without limit."""


class RecheckError(SolveError):
    """An answer was found, but does not meet the problem as it was written."""


class NoOptimumError(ModelError, SolveError):
    """A contract or a game, as it is stated, has no feasible choice or no optimum to be found."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, with the likeliest spelling and all the choices."""
    choices = list(known)
    close = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return f"Unknown {kind} {str(name)[:80]!r}.{hint} Choose from: {', '.join(choices)}."


def line_in(file: str | None, error: BaseException) -> int | None:
    """The last line of a user's file that an error passed through, if any."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    return next((frame.lineno for frame in frames if frame.filename == file), None)
