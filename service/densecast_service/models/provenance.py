"""The provenance of an answer: the model, fit and last row that made it, and the warnings that apply."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from densecast.warnings import FitWarning, for_holdings
from densecast_service.ledger.rows import Label


@dataclass(frozen=True)
class Provenance:
    """What every answer says about the fit that made it. `model` is None in a one-call answer."""

    model: str | None
    fit: int
    as_of: Label
    converged: bool
    warnings: tuple[FitWarning, ...]

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        return cls(**{**document, "warnings": read_warnings(document["warnings"])})

    @cached_property
    def document(self) -> Mapping[str, Any]:
        """The first fields of an answer. They are rendered once and shared, so copy them to change them."""
        return {
            "model": self.model,
            "fit": self.fit,
            "as_of": self.as_of,
            "converged": self.converged,
            "warnings": describe_warnings(self.warnings),
        }

    def for_holdings(self, held: Container[str]) -> Self:
        """With the warnings as they bear on portfolios that hold only these assets."""
        warnings = for_holdings(self.warnings, held)
        return self if warnings == self.warnings else replace(self, warnings=warnings)


def read_warnings(stored: Iterable[Mapping[str, Any]]) -> tuple[FitWarning, ...]:
    return tuple(map(FitWarning.from_dict, stored))


def describe_warnings(warnings: Iterable[FitWarning]) -> list[dict[str, Any]]:
    return [dict(vars(warning)) for warning in warnings]  # `asdict` is too slow for a cached read.
