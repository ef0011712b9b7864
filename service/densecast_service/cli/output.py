"""Messages and exit codes. Messages go to standard error, so that a command's result can be piped."""

import sys
from typing import NoReturn

FAILURE = 1
BAD_INPUT = 2


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def fail(message: str, code: int = FAILURE) -> NoReturn:
    say(f"Error: {message}")
    raise SystemExit(code)
