"""The time limit and the progress of one solve."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from vfec_cvx.basics.values import Progress, no_progress, number
from vfec_cvx.convex.solver import GRACE, Budget, Solver

Item = TypeVar("Item")


class Clock:
    """Work calls `tick` between its steps, which raises `OutOfBudget` once its time is up."""

    def __init__(
        self, solver: Solver, time_limit: float | None = None, progress: Progress = no_progress
    ) -> None:
        self.solver, self._progress = solver, progress
        seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0.0)
        self._deadline = time.monotonic() + seconds
        self._state: tuple[str, float, float | None] = "Solving the game", 0, None

    @property
    def has_limit(self) -> bool:
        """Whether the user has set one."""
        return math.isfinite(self._deadline)

    def tick(self) -> None:
        """Show that work goes on, unless it must stop."""
        self.solver.require_time()
        self._progress(*self._state)

    def say(self, label: str) -> None:
        """What is being done."""
        self._state = label, 0, None

    def counted(self, items: Sequence[Item], label: str) -> Iterator[Item]:
        """The items, with a tick before each."""
        for done, item in enumerate(items):
            self._state = label, done, len(items)
            self.tick()
            yield item

    def left(self, most: float = math.inf) -> float:
        """The seconds until the work that is under way must stop, or `most` if that is less."""
        return min(most, self.solver.deadline - time.monotonic())

    @contextmanager
    def share(self, part: float) -> Iterator[None]:
        """For work that may take this part of the remaining time."""
        now = time.monotonic()
        with self.solver.within(Budget(now + part * (self._deadline - now))):
            yield

    @contextmanager
    def grace(self) -> Iterator[None]:
        """For work without which there is no answer: it may go on a little past the limit."""
        with self.solver.within(Budget(self._deadline + GRACE)):
            yield
