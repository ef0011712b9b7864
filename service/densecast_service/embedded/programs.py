"""One child process: how to start it, and how to end it."""

import contextlib
import pwd
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from densecast_service.embedded.errors import StartError
from densecast_service.embedded.orphans import Watchdog, die_with_parent

_LOG_TAIL_BYTES = 2000


@dataclass(frozen=True)
class Program:
    """How to run a child process: its command, environment, account, log and stop signals."""

    name: str
    command: Sequence[str | Path]
    environment: Mapping[str, str]
    directory: Path | None = None
    account: pwd.struct_passwd | None = None
    # Without a log, the output goes where ours does.
    log: Path | None = None
    shared_files: tuple[int, ...] = ()
    stop_signal: signal.Signals = signal.SIGTERM
    # Sent when the supervisor dies, or when a stop takes too long. It must leave nothing running.
    last_signal: signal.Signals = signal.SIGKILL
    before_start: Callable[[], None] | None = None

    def last_words(self) -> str:
        if self.log is None:
            return "Its messages are above."
        tail = self.log.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace").splitlines()[-6:]
        return "\n".join([f"The end of {self.log}:", *tail])


class Process:
    """A running program that cannot outlive this process."""

    def __init__(self, program: Program) -> None:
        self.program = program
        if program.before_start:
            program.before_start()
        hook = die_with_parent(program.last_signal)
        try:
            self._child = _spawn(program, hook)
        except OSError as error:
            raise StartError(f"Cannot start {program.name}: {error}.") from error
        self._watchdog = None if hook else Watchdog(self._child.pid, program.last_signal)

    def exit_code(self) -> int | None:
        code = self._child.poll()
        if code is not None and self._watchdog:
            self._watchdog.dismiss()
            self._watchdog = None
        return code

    def ask_to_stop(self) -> None:
        self._child.send_signal(self.program.stop_signal)

    def finish(self, patience: float) -> None:
        """Wait for the end of a process that was asked to stop, and then insist."""
        for ending in (self.program.last_signal, signal.SIGKILL):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(patience)
            self._child.send_signal(ending)  # does nothing once the child has ended
        self._child.wait()
        self.exit_code()


def version_line(program: Path, account: pwd.struct_passwd | None) -> str:
    """What `program --version` prints, or nothing if `account` cannot run it."""
    try:
        trial = subprocess.run([program, "--version"], cwd="/", capture_output=True, **_running_as(account))
    except OSError:
        return ""
    return trial.stdout.decode(errors="replace") if trial.returncode == 0 else ""


def _spawn(program: Program, hook: Callable[[], None] | None) -> "subprocess.Popen[bytes]":
    with program.log.open("ab") if program.log else contextlib.nullcontext() as log:
        return subprocess.Popen(
            program.command,
            env=program.environment,
            cwd=program.directory,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=program.shared_files,
            # Ctrl-C then reaches only the supervisor, which stops the children in order.
            start_new_session=True,
            preexec_fn=hook,
            **_running_as(program.account),
        )


def _running_as(account: pwd.struct_passwd | None) -> dict[str, Any]:
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []} if account else {}
