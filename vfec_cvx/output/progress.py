"""Progress on standard error."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from vfec_cvx.values import Progress


@contextmanager
def progress_bar(delay: float = 0.0) -> Iterator[Progress]:
    """Give a function of (label, done, total) that shows progress on standard error.

    A terminal gets a bar that vanishes at the end, and a log gets a line every few
    seconds. Nothing shows for the first `delay` seconds. Without a delay, whatever a solver or a
    user's code prints meanwhile goes to standard error too.
    """
    console = Console(stderr=True)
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
