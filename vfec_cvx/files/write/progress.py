"""Progress on standard error, which a notebook shows too."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout

from tqdm import tqdm

from vfec_cvx.basics.values import Progress, no_progress


def reporting(progress: Progress | bool | None) -> AbstractContextManager[Progress]:
    """A user's own function; silence for False; or else a bar once the work takes a while."""
    if progress is False:
        return nullcontext(no_progress)
    return nullcontext(progress) if callable(progress) else _bar(delay=2.0)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A command's bar. Whatever a solver or a user's code prints goes to standard error too."""
    with redirect_stdout(sys.stderr), _bar(delay=0.2) as report:
        yield report


@contextmanager
def _bar(delay: float) -> Iterator[Progress]:
    """Give a function of (label, done, total). The bar vanishes at the end."""
    # A log keeps every drawing, so it gets few.
    delay, pause = (delay, 0.1) if sys.stderr.isatty() else (5.0, 5.0)
    look = "{desc} |{bar:20}| {elapsed}"
    with tqdm(bar_format=look, leave=False, delay=delay, mininterval=pause, miniters=0) as bar:

        def report(label: str, done: float, total: float | None) -> None:
            bar.desc, bar.n, bar.total = label, done, total
            bar.update(0)

        yield report
