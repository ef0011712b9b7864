"""Risk in money, and the warnings about it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from densecast.arrays import Array, Flags
from densecast.errors import InputError
from densecast.risk.measures import Losses
from densecast.risk.positions import Valuation
from densecast.risk.risks import Risks
from densecast.warnings import FitWarning
from densecast.wording import listed

_MOST_LINEAR_GAP = 0.02
_MOST_OUTERMOST = 0.1  # as a share of ES


def in_money(
    risks: Risks,
    revalued: Losses,
    valuation: Valuation,
    labels: Sequence[str] = (),
    rough: Flags | None = None,
) -> Risks:
    """`risks` with its amounts and losses. `revalued` is for a value of 1; `rough` marks its estimates."""
    weights, value, scale = risks.weights, valuation.value, valuation.value * valuation.size
    valuation.check_held(weights)
    # A flat portfolio was revalued as a stand-in.
    revalued = Losses(*(np.where(weights.any(axis=1), each.T, 0.0).T for each in revalued))
    short = (weights < 0.0).any(axis=1, keepdims=True)
    # Interpolation can carry a near-total loss just past the whole, and quadrature its ES just under its VaR.
    bounded = ~short & (valuation.kinds != "difference").any()
    worth = np.where(bounded, weights.sum(axis=1, keepdims=True), np.inf)
    var = np.minimum(revalued.var, worth)
    es = np.clip(revalued.es, var, worth)
    with np.errstate(over="ignore"):
        money = {
            "var_amount": risks.var * scale,
            "es_amount": risks.es * scale,
            "var_loss": var * value,
            "es_loss": es * value,
            "var_loss_contributions": _rescaled(revalued.var_contributions, revalued.var, var) * value,
            "es_loss_contributions": _rescaled(revalued.es_contributions, revalued.es, es) * value,
        }
    if not all(np.isfinite(each).all() for each in money.values()):
        raise InputError(
            "not-finite", "The weights and value are too extreme to give finite numbers. Check them."
        )
    unbounded = short & (revalued.es > 0.0) & (revalued.outermost > _MOST_OUTERMOST * revalued.es)
    warnings = _warnings(money["var_amount"], money["var_loss"], unbounded, rough, labels)
    return replace(risks, **money, warnings=(*risks.warnings, *warnings))  # type: ignore[arg-type]


def _rescaled(parts: Array, total: Array, wanted: Array) -> Array:
    return np.asarray(
        parts * np.divide(wanted, total, out=np.ones(total.shape), where=total != 0.0)[..., None]
    )


def _warnings(
    amounts: Array, losses: Array, unbounded: Flags, rough: Flags | None, labels: Sequence[str]
) -> Iterator[FitWarning]:
    def whose(marked: Flags) -> str:
        named = [labels[k] for k in np.flatnonzero(marked.any(axis=1)).tolist()] if any(labels) else []
        return f"For {listed(named)}, " if named else ""

    if (apart := np.abs(amounts - losses) > _MOST_LINEAR_GAP * np.abs(losses)).any():
        yield FitWarning(
            "linear-amounts",
            f"{whose(apart)}var_amount is over {_MOST_LINEAR_GAP:.0%} away from the money that is lost, "
            "because it is linear in the returns. Use var_loss and es_loss, which revalue each position.",
        )
    if unbounded.any():
        yield FitWarning(
            "uncertain-loss",
            f"{whose(unbounded)}es_loss rests on a few extreme outcomes: a short position's loss has no "
            "bound, and under heavy tails no finite mean. Go by var_loss, at this level and at higher ones.",
        )
    if rough is not None and rough.any():
        yield FitWarning(
            "uncertain-loss",
            f"{whose(rough)}var_loss and es_loss may be over 1% off, as they could not all be revalued in "
            "full. Ask for fewer portfolios and levels in one call, or for a lower level.",
        )
