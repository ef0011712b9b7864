"""Results, messages and exit codes. Messages go to standard error, so that a result can be piped."""

import re
import shlex
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

FAILURE = 1
BAD_INPUT = 2

_WIDE_ENOUGH = 100_000  # so that no number is ever cut short


def with_flags(message: str) -> str:
    """The core names an option as in `date_order=dmy`, and here it is `--date-order dmy`."""
    from densecast.tables.options import OPTIONS

    options = "|".join(["assets", *OPTIONS])
    # Kinds of return hold assets' names, which a shell may need quoted.
    by_asset = r'\{"\*":.*?"\}|\w+(?:,[^,]+?:(?:log|simple|difference|level)\b)+'
    return re.sub(
        rf"(?<= )({options})=({by_asset}|\w*)",
        lambda match: f"--{match[1].replace('_', '-')} {match[2] and shlex.quote(match[2])}".strip(),
        message,
    )


def printable(text: str) -> str:
    """A name from a file must not move the cursor, or recolour the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """The first column is set to the left, and the others to the right."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(printable(heading), justify="right" if position else "left")
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, emoji=False, highlight=False, width=_WIDE_ENOUGH, height=_WIDE_ENOUGH)
    with console.capture() as drawn:
        console.print(table)
    print(drawn.get(), end="")


def print_json(document: object) -> None:
    """In UTF-8, whatever the locale."""
    import orjson

    sys.stdout.flush()
    sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE))


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def fail(message: str, code: int = FAILURE) -> NoReturn:
    say(f"Error: {message}")
    raise SystemExit(code)


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Ctrl-C ends the process at once, for work that leaves nothing to tidy.

    A KeyboardInterrupt would wait for a kernel to return, and the compiler's callbacks would swallow it.
    """
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
