"""Messages and exit codes. Messages go to standard error, so that a command's result can be piped."""

import re
import sys
from typing import NoReturn

FAILURE = 1
BAD_INPUT = 2

_OPTION = re.compile(
    r"(?<= )(kind|unit|returns|date_order|decimal|date_column|asset_column|field|columns|first_line|last_line"
    r"|sheet|encoding)=(\w*)"
)


def with_flags(message: str) -> str:
    """The core names an option as in `date_order=dmy`, and here it is `--date-order dmy`."""
    return _OPTION.sub(lambda match: f"--{match[1].replace('_', '-')} {match[2]}".strip(), message)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def fail(message: str, code: int = FAILURE) -> NoReturn:
    say(f"Error: {message}")
    raise SystemExit(code)
