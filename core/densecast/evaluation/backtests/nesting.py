"""Which specs contain which, and the likelihood ratio tests between them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum
from itertools import permutations

from densecast.evaluation.backtests.pieces import Piece
from densecast.evaluation.backtests.summary import Nesting
from densecast.evaluation.statistics.comparison import likelihood_ratio
from densecast.evaluation.verdicts import inconclusive
from densecast.spec import Spec


class _Place(IntEnum):
    """Where the smaller model lies among the larger one's parameters."""

    INSIDE = 0
    ON_BOUND = 1
    UNIDENTIFIED = 2


_DYNAMICS = {
    **{("ccc", larger): _Place.UNIDENTIFIED for larger in ("dcc", "cdcc", "adcc", "gdcc", "tse_tsui")},
    ("dcc", "adcc"): _Place.ON_BOUND,
    ("dcc", "gdcc"): _Place.INSIDE,
    ("scalar_bekk", "diagonal_bekk"): _Place.INSIDE,
}
_DENSITIES = {
    **{("normal", larger): _Place.ON_BOUND for larger in ("t", "gram_charlier", "snp", "mme")},
    **{(family, family): _Place.ON_BOUND for family in ("gram_charlier", "snp", "mme", "mme_t")},
}
_SHORTFALL = 1.0  # in log likelihood; the bounds keep a larger model from quite reaching the smaller


def likelihood_ratios(specs: Mapping[str, Spec], runs: Mapping[str, Piece]) -> Iterator[Nesting]:
    """Each test is on the latest window on which both were fitted."""
    for small, large in permutations(specs, 2):
        if (place := _place(specs[small], specs[large])) is None:
            continue
        restricted, full = next(
            pair
            for pair in zip(runs[small].attempts[::-1], runs[large].attempts[::-1], strict=True)
            if all(attempt.refit.status != "failed" for attempt in pair)
        )
        if (extra := full.parameter_count - restricted.parameter_count) <= 0:
            continue
        gain = (full.refit.log_likelihood or 0.0) - (restricted.refit.log_likelihood or 0.0)
        test = likelihood_ratio(
            gain, extra, on_bound=place > _Place.INSIDE, identified=place < _Place.UNIDENTIFIED
        )
        if gain < -_SHORTFALL or "unconverged" in (restricted.refit.status, full.refit.status):
            test = inconclusive(test.name, "One of the two fits did not reach its maximum.", test.statistic)
        yield Nesting(large, small, full.refit.as_of, extra, test)


def _place(small: Spec, large: Spec) -> _Place | None:
    alike = replace(
        small,
        dynamics=large.dynamics,
        memory=large.memory if small.memory is None else small.memory,
        density=large.density,
        orders=large.orders,
        calibrate=large.calibrate,
    )
    # A composite fit maximises another likelihood, and a joint CCC has a free matrix that the others lack.
    if alike != large or large.estimator == "composite" or "auto" in (small.orders, large.orders):
        return None
    places = []
    if small.dynamics != large.dynamics:
        if small.dynamics == "ccc" and large.estimator != "two_step":
            return None
        places.append(_DYNAMICS.get((small.dynamics, large.dynamics)))
    if (small.density, small.orders) != (large.density, large.orders):
        has_orders = set(small.orders or ()) <= set(large.orders or ())
        places.append(_DENSITIES.get((small.density, large.density)) if has_orders else None)
    known = [place for place in places if place is not None]
    return max(known) if known and len(known) == len(places) else None
