"""The warnings that travel with a fit, and with every answer made from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Severity = Literal["warning", "info"]

# With these codes the user can do nothing, or need not. Fits that were stored with no severity need it too.
_INFO_CODES = {
    "persistence-on-bound",
    "dynamics-persistence-on-bound",
    "constant-correlation",
    "arch-in-residuals",
    "newton-step-rejected",
    "std-errors-skipped",
}


@dataclass(frozen=True)
class FitWarning:
    """Something to know before relying on a number. `code` is for programs, and `message` for people.

    `severity` is "warning" if the number may be wrong, and "info" if nothing can or need be done. `asset` and
    `date` name the place, where there is one. In a table with no dates, `date` is a row's number.
    """

    code: str
    message: str
    severity: Severity = "warning"
    asset: str | None = None
    date: str | int | None = None

    @staticmethod
    def of(code: str, message: str) -> "FitWarning":
        """A warning with its code's usual severity."""
        return FitWarning(code, message, "info" if code in _INFO_CODES else "warning")

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "FitWarning":
        return FitWarning(**stored) if "severity" in stored else FitWarning.of(**stored)


def by_severity(warnings: Iterable[FitWarning]) -> tuple[FitWarning, ...]:
    """Each warning once, with those of severity "warning" first."""
    return tuple(sorted(dict.fromkeys(warnings), key=lambda warning: warning.severity != "warning"))
