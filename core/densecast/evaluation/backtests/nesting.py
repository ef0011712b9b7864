"""Nested specs, and the likelihood ratio tests between them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import permutations

from densecast.densities import DENSITIES
from densecast.dynamics import DYNAMICS
from densecast.estimation.estimators import ESTIMATORS
from densecast.evaluation.backtests.pieces import Piece
from densecast.evaluation.backtests.summary import Nesting
from densecast.evaluation.statistics.comparison import likelihood_ratio
from densecast.evaluation.verdicts import inconclusive
from densecast.parts import NestedAt
from densecast.spec import Spec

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
            gain, extra, on_bound=place > NestedAt.INSIDE, identified=place < NestedAt.UNIDENTIFIED
        )
        if gain < -_SHORTFALL or "unconverged" in (restricted.refit.status, full.refit.status):
            test = inconclusive(test.name, "One of the two fits did not reach its maximum.", test.statistic)
        elif "rows-down-weighted" in full.warnings:
            test = inconclusive(
                test.name,
                "The fits shrank extreme rows, so they maximise another likelihood.",
                test.statistic,
            )
        yield Nesting(large, small, full.refit.as_of, extra, test)


def _place(small: Spec, large: Spec) -> NestedAt | None:
    if large.estimator is None:  # The factor model maximises no likelihood.
        return None
    alike = replace(
        small,
        dynamics=large.dynamics,
        memory=large.memory if small.memory is None else small.memory,
        density=large.density,
        orders=large.orders,
        calibrate=large.calibrate,
    )
    # A fit on pairs maximises another likelihood.
    estimator = ESTIMATORS[str(large.estimator)]
    if alike != large or estimator.pairwise or "auto" in (small.orders, large.orders):
        return None
    places = []
    if small.dynamics != large.dynamics:
        place = DYNAMICS[large.dynamics].nests.get(small.dynamics)
        # Estimated jointly, constant correlation has a free matrix that the larger model lacks.
        places.append(None if place is NestedAt.UNIDENTIFIED and estimator.moves_margins else place)
    if (small.density, small.orders) != (large.density, large.orders):
        has_orders = set(small.orders or ()) <= set(large.orders or ())
        nested = {large.density: NestedAt.ON_BOUND, **DENSITIES[large.density].nests}
        places.append(nested.get(small.density) if has_orders else None)
    known = [place for place in places if place is not None]
    return max(known) if known and len(known) == len(places) else None
