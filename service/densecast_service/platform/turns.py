"""Whose turn it is, among the threads that run long reads."""

import inspect
import math
import sys
import threading
import time
from functools import cached_property

AT_ONCE = 2  # past their first slice
# Work with no checkpoint stays in its first slice, so there is room for a few.
_STARTING_AT_ONCE = 4
_SLICE_SECONDS, _PATIENT_SLICES = 0.05, 20
# Reads that are half done hold memory, so only the oldest take turns.
_TAKING_TURNS = 8
# Short reads come in runs, and a pause takes longer to begin than one of them lasts.
_RESERVED_SECONDS = 0.25


class Abandoned(BaseException):
    """Raised at a checkpoint of work that nobody waits for. No `except Exception` may take it for a fault."""


class Turn:
    """One read's standing."""

    def __init__(self) -> None:
        self.slices = 0  # of CPU time, used up
        self.abandoned = False


class Turns:
    """A scheduler of threads that pause themselves at checkpoints.

    Each read has a first slice of CPU time at once. After it, the two that have had least run, or only one
    while short reads need a core.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._starting: list[Turn] = []
        self._long: list[Turn] = []
        self._reserved_until = -math.inf

    def begin(self, turn: Turn) -> None:
        """In a new thread, whose CPU time is then the read's."""
        with self._changed:
            self._starting.append(turn)
            self._changed.wait_for(lambda: turn.abandoned or turn in self._starting[:_STARTING_AT_ONCE])
        self.checkpoint(turn)

    def checkpoint(self, turn: Turn) -> None:
        if slices := int(time.thread_time() / _SLICE_SECONDS):
            with self._changed:
                if not turn.slices:
                    self._starting.remove(turn)
                    self._long.append(turn)
                if turn.slices != slices:
                    turn.slices = slices
                    self._changed.notify_all()
                while not (turn.abandoned or self._may_run(turn) or _holds_shared_lock()):
                    self._changed.wait(_RESERVED_SECONDS)
        if turn.abandoned:
            raise Abandoned

    def abandon(self, turn: Turn) -> None:
        with self._changed:
            turn.abandoned = True
            self._changed.notify_all()

    def end(self, turn: Turn) -> None:
        with self._changed:
            (self._long if turn.slices else self._starting).remove(turn)
            if not turn.slices:
                self._reserved_until = time.monotonic() + _RESERVED_SECONDS
            self._changed.notify_all()

    def _may_run(self, turn: Turn) -> bool:
        # The oldest counts as having had a second at most, so that newer ones cannot starve it.
        oldest, *others = self._long[:_TAKING_TURNS]
        had = {oldest: min(oldest.slices, _PATIENT_SLICES)} | {each: each.slices for each in others}
        places = AT_ONCE - (time.monotonic() < self._reserved_until)
        return turn in sorted(had, key=had.__getitem__)[:places]


def _holds_shared_lock() -> bool:
    """Before Python 3.12, all instances share a `cached_property`'s lock. To pause in one could deadlock."""
    frame = inspect.currentframe() if sys.version_info < (3, 12) else None
    while frame is not None and frame.f_code is not cached_property.__get__.__code__:
        frame = frame.f_back
    return frame is not None
