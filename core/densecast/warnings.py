"""The warnings that travel with a fit, and with every answer made from it."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from densecast.errors import InputError

Severity = Literal["warning", "info"]

UNRELIABLE = "unreliable"  # the code of a refusal under `strict`

# With these codes the user can do nothing, or need not. Fits that were stored with no severity need it too.
_INFO_CODES = {
    "persistence-on-bound",
    "dynamics-persistence-on-bound",
    "constant-correlation",
    "arch-in-residuals",
    "newton-step-rejected",
    "std-errors-skipped",
    "rows-down-weighted",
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


def for_holdings(warnings: Iterable[FitWarning], held: Container[str]) -> tuple[FitWarning, ...]:
    """As a portfolio's answer carries them.

    Of an asset that is not `held`, a suspect value is only "info", and youth or absence is left out.
    """
    return tuple(
        replace(warning, severity="info")
        if warning.code == "suspect-data" and warning.asset is not None and warning.asset not in held
        else warning
        for warning in warnings
        if warning.code not in ("young-asset", "absent-asset") or warning.asset in held
    )


def check_strictly(warnings: Iterable[FitWarning], converged: bool) -> None:
    """Raise InputError in place of a number from stale or suspect rows, or from a search that gave up."""
    causes = [
        warning.message
        for warning in warnings
        if warning.code in ("stale", "suspect-data") and warning.severity == "warning"
    ]
    causes += [] if converged else ["The fit did not converge. Try a longer window or a simpler spec."]
    if causes:
        more = f" There are {len(causes) - 1} more such warnings." if len(causes) > 2 else ""
        shown = causes[0] if more else " ".join(causes)
        raise InputError(UNRELIABLE, f"Under strict, no number is given that may be wrong. {shown}{more}")
