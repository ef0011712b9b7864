"""Points in long work at which its caller may pause or stop it."""

from collections.abc import Callable
from contextvars import ContextVar

# It may block, to let other work go first, or raise, to abandon this work.
AT_CHECKPOINT: ContextVar[Callable[[], None] | None] = ContextVar("at_checkpoint", default=None)


def checkpoint() -> None:
    """Long loops call this every few tens of milliseconds. It changes no result."""
    if (call := AT_CHECKPOINT.get()) is not None:
        call()
