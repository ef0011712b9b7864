"""Helpers for messages: quoting, lists and plurals."""

from collections.abc import Sequence

_LONGEST_QUOTE = 60
_LONGEST_LIST = 8


def quoted(cell: object) -> str:
    """Quote a user's text, cut short and with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def listed(names: Sequence[object]) -> str:
    shown = ", ".join(map(quoted, names[:_LONGEST_LIST]))
    hidden = len(names) - _LONGEST_LIST
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
