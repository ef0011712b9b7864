"""A process supervisor, which restarts programs until it is stopped. Its one thread makes forking safe."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Self

from densecast_service.embedded.errors import StartError
from densecast_service.embedded.programs import Process, Program

_POLL_SECONDS = 0.05
_FIRST_DELAY_SECONDS = 0.2
_LONGEST_DELAY_SECONDS = 3.0
_STEADY_SECONDS = 30.0
_STOP_SECONDS = 10.0
_START_ATTEMPTS = 8


class Stopped(Exception):
    """A signal asked the supervisor to stop."""


@dataclass
class _Child:
    """A supervised program, with its present process and its restart backoff."""

    program: Program
    process: Process | None
    started: float
    failures: int = 0
    restart_at: float = 0.0


class Supervisor:
    """Starts child processes, and restarts those that die.

    Leaving the `with` block stops every child, the latest group first.
    """

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._groups: list[list[_Child]] = []
        self._stopping = False

    def __enter__(self) -> Self:
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGINT, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            signal.signal(signal.SIGHUP, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for group in reversed(self._groups):
            _stop([child.process for child in group if child.process])

    def start(self, *programs: Program) -> None:
        """Start a group of programs, and restart each whenever it ends."""
        self._groups.append([])
        for program in programs:
            self._groups[-1].append(_Child(program, Process(program), time.monotonic()))

    def run(self, program: Program) -> None:
        """Run a program once, to its end."""
        process = Process(program)
        try:
            self.wait_until(lambda: process.exit_code() is not None)
        finally:
            _stop([process])
        if process.exit_code() != 0:
            raise StartError(f"{program.name} failed. {program.last_words()}")

    def wait_until(self, done: Callable[[], bool]) -> None:
        """Wait for a step of the start-up, which fails if some child cannot stay up."""
        while not done():
            self._tend()
            for child in self._children():
                if child.failures >= _START_ATTEMPTS:
                    raise StartError(f"{child.program.name} keeps failing. {child.program.last_words()}")

    def keep_running(self) -> None:
        """Restart children, however often they fail, until a signal raises `Stopped`."""
        while True:
            self._tend()

    def _on_signal(self, _number: int, _frame: FrameType | None) -> None:
        self._stopping = True

    def _children(self) -> list[_Child]:
        return [child for group in self._groups for child in group]

    def _tend(self) -> None:
        time.sleep(_POLL_SECONDS)
        if self._stopping:
            raise Stopped
        for child in self._children():
            if child.process is None:
                self._restart_when_due(child)
            elif (code := child.process.exit_code()) is not None:
                ending = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
                self._plan_restart(child, f"{child.program.name} {ending}.")

    def _restart_when_due(self, child: _Child) -> None:
        if time.monotonic() < child.restart_at:
            return
        child.started = time.monotonic()
        try:
            child.process = Process(child.program)
        except (StartError, OSError) as error:
            self._plan_restart(child, str(error))

    def _plan_restart(self, child: _Child, reason: str) -> None:
        now = time.monotonic()
        child.failures = 1 if now - child.started > _STEADY_SECONDS else child.failures + 1
        delay = min(_FIRST_DELAY_SECONDS * 2 ** min(child.failures - 1, 10), _LONGEST_DELAY_SECONDS)
        child.process, child.restart_at = None, now + delay
        log = f" Its log is {child.program.log}." if child.program.log else ""
        self._say(f"{reason} Restarting it.{log}")


def _stop(processes: list[Process]) -> None:
    for process in processes:
        process.ask_to_stop()
    for process in processes:
        process.finish(_STOP_SECONDS)
