"""A dated table of weights in a request, and how to tell it from the other forms of weights."""

from typing import Any

from densecast_service.platform.http.schemas import Body


class DatedWeights(Body):
    """A portfolio's weights over time, one row a date.

    Each row is held from its date on, so it should be known before that day's return.
    """

    dates: list[str]
    assets: list[str]
    values: list[list[float]]


def form_of_holdings(weights: Any) -> str | None:
    if isinstance(weights, DatedWeights) or (
        isinstance(weights, dict) and isinstance(weights.get("values"), list)
    ):
        return "table"
    return "list" if isinstance(weights, list) else "object" if isinstance(weights, dict) else None
