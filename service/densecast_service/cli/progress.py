"""What a command shows while it fits: a bar on a terminal, and why a first run is slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

from densecast_service.cli.output import say
from densecast_service.platform.process import CompilationNotice

_SECONDS_BETWEEN_FRAMES = 0.1


@contextmanager
def showing_progress(label: str) -> Iterator[Callable[[float], None] | None]:
    """Gives the function to call with the share done, or None if nobody is watching."""
    with event.install_listener("numba:compile", CompilationNotice(say)):
        if sys.stderr.isatty():
            yield from _bar(label)
        else:
            yield None


def _bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    # A thread to refresh it would keep a backtest's workers from being forked.
    bar = Progress(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
    task, next_frame = bar.add_task(label, total=1.0), 0.0

    def show(share: float) -> None:
        nonlocal next_frame
        if time.monotonic() >= next_frame:
            next_frame = time.monotonic() + _SECONDS_BETWEEN_FRAMES
            bar.update(task, completed=share, refresh=True)

    with bar:
        bar.console.show_cursor(True)  # Ctrl-C gives no chance to show it again.
        yield show
