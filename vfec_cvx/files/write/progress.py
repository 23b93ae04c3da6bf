"""Progress, on standard error or in a notebook."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stdout,
)
from html import escape

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from vfec_cvx.basics.values import Progress, no_progress

NOTEBOOK_SECONDS = 0.2  # between two drawings of a notebook's bar


def reporting(progress: Progress | bool | None) -> AbstractContextManager[Progress]:
    """A user's own function; silence for False; or else a bar once the work takes a while."""
    if progress is False:
        return nullcontext(no_progress)
    return nullcontext(progress) if callable(progress) else progress_bar(delay=2.0)


def progress_bar(delay: float = 0.0) -> AbstractContextManager[Progress]:
    """Give a function of (label, done, total) that shows progress.

    A terminal or a notebook gets a bar that vanishes at the end, and a log gets a line every few
    seconds. Nothing shows for the first `delay` seconds.
    """
    console = Console(stderr=True)
    return _in_notebook(delay) if console.is_jupyter else _on_stderr(console, delay)


@contextmanager
def _in_notebook(delay: float) -> Iterator[Progress]:
    """One output that is drawn anew in place. Rich's own bar would need ipywidgets."""
    from IPython.display import DisplayHandle

    output, is_shown, due = DisplayHandle(), False, time.monotonic() + delay

    def report(label: str, done: float, total: float | None) -> None:
        nonlocal is_shown, due
        if time.monotonic() >= due:
            amount = f' value="{done:g}" max="{total:g}"' if total else ""
            bar = {"text/html": f"<progress{amount}></progress> {escape(label)}"}
            (output.update if is_shown else output.display)(bar | {"text/plain": label}, raw=True)
            is_shown, due = True, time.monotonic() + NOTEBOOK_SECONDS

    try:
        yield report
    finally:
        due = math.inf
        if is_shown:
            output.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def _on_stderr(console: Console, delay: float) -> Iterator[Progress]:
    """Without a delay, whatever a solver or a user's code prints goes to standard error too."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bar = Bar(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("Starting", total=None)
    start = last_line = bar.get_time()

    def report(label: str, done: float, total: float | None) -> None:
        nonlocal last_line
        bar.update(task, description=label, completed=done, total=total)
        if bar.disable and bar.get_time() > last_line + 5:
            last_line = bar.get_time()
            print(f"{label}: {done / total:.0%}" if total else label, file=sys.stderr)
        elif not (bar.disable or bar.live.is_started) and bar.get_time() >= start + delay:
            stack.enter_context(bar)

    with ExitStack() as stack:
        if not delay:
            stack.enter_context(redirect_stdout(sys.stderr))
            report("Starting", 0, None)
        yield report
        start = last_line = math.inf  # a result may keep the function, and call it later
