"""The risk of portfolios, as callers get it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.risk.trades import Trade
from densecast.warnings import FitWarning, for_holdings

ZoneBasis = Literal["in_sample", "partly_in_sample", "out_of_sample"]
_Figures = TypeVar("_Figures", "Record", "Risks")


@dataclass(frozen=True, eq=False)
class Record:
    """How each portfolio's VaR fared in the latest rows, of which `out_of_sample` came after the window.

    `zones` holds the Basel colour for each portfolio and level: "green", "yellow" or "red". Rows in the
    window shaped the VaR that they test, and so flatter it; `zone_basis` says whether the colour rests on
    any. The last three fields leave them out, and `out_of_sample_zones` is None if that leaves no row.
    """

    rows: int
    out_of_sample: int
    breaches: Indices
    due: Array
    zones: list[Any]
    zone_basis: ZoneBasis
    out_of_sample_breaches: Indices
    out_of_sample_due: Array
    out_of_sample_zones: list[Any] | None


@dataclass(frozen=True, eq=False)
class Risks:
    """VaR and ES, as losses. The axes are portfolio (if there are several), level and asset.

    Contributions sum to the total. Under the model's own law, each is an asset's weight times the derivative
    in that weight. Calibrated ones split the total in the model's shares, and are not its derivatives; nor
    is calibrated ES always subadditive, as each portfolio has a law of its own.

    Calibrated risks have a `record`, and simulated ones have Monte Carlo standard errors. With a value,
    `var_loss` and `es_loss` are the money lost when the positions are revalued, and `var_amount` and
    `es_amount` are `var` and `es` times the value.

    If asked for, `marginal_var` and `marginal_es` are the derivatives in each asset's weight, held or not,
    with the calibration held fixed; and `trades` has each trade's effect.
    """

    weights: Array
    mean: Array
    volatility: Array
    var: Array
    es: Array
    var_contributions: Array
    es_contributions: Array
    record: Record | None = None
    var_error: Array | None = None
    es_error: Array | None = None
    var_amount: Array | None = None
    es_amount: Array | None = None
    var_loss: Array | None = None
    es_loss: Array | None = None
    var_loss_contributions: Array | None = None
    es_loss_contributions: Array | None = None
    warnings: tuple[FitWarning, ...] = ()
    marginal_var: Array | None = None
    marginal_es: Array | None = None
    trades: dict[str, Trade] | None = None
    _uncalibrated: "Risks | None" = field(default=None, repr=False)


def known_uncalibrated(risks: Risks) -> Risks | None:
    """The model's own figures, if these calibrated ones were made from them and hold nothing more."""
    return risks._uncalibrated if risks.var_loss is None else None


def first_of(risks: Risks) -> Risks:
    """The first portfolio's, without that axis."""
    record = risks.record and _changed(
        risks.record,
        breaches=risks.record.breaches[0],
        zones=risks.record.zones[0],
        out_of_sample_breaches=risks.record.out_of_sample_breaches[0],
        out_of_sample_zones=risks.record.out_of_sample_zones and risks.record.out_of_sample_zones[0],
    )
    arrays = {name: value[0] for name, value in _arrays(risks).items()}
    return _changed(risks, **arrays, record=record, _uncalibrated=None)


def with_warnings(
    risks: Risks, warnings: Sequence[FitWarning], assets: Sequence[str], involved: Array | None = None
) -> Risks:
    """With these warnings first, as they bear on the assets that are held, or else on those `involved`."""
    if not warnings:
        return risks
    weights = risks.weights if involved is None else involved
    of_assets = any(warning.asset is not None for warning in warnings)
    columns = np.logical_or.reduce(weights).nonzero()[0].tolist() if of_assets else ()
    kept = for_holdings(warnings, {assets[column] for column in columns})
    return _changed(risks, warnings=tuple(dict.fromkeys((*kept, *risks.warnings))))


def with_stand_ins(weights: Array) -> tuple[Array, Flags | None]:
    """The weights with ones in each flat row, which has no law to work with; and those rows, if any."""
    if np.count_nonzero(weights) == weights.size or (held := np.asarray(weights.any(axis=1))).all():
        return weights, None
    return np.where(held[:, None], weights, 1.0), ~held


def zeroed(risks: Risks, flat: Flags | None) -> Risks:
    """With no risk, and no breach, for the portfolios that are `flat`."""
    if flat is None:
        return risks

    def cleared(values: Any) -> Any:
        return np.where(flat, 0, values.T).T

    def green(zones: list[Any]) -> Any:
        return np.where(flat[:, None], "green", zones).tolist()

    record = risks.record and replace(
        risks.record,
        breaches=cleared(risks.record.breaches),
        zones=green(risks.record.zones),
        out_of_sample_breaches=cleared(risks.record.out_of_sample_breaches),
        out_of_sample_zones=risks.record.out_of_sample_zones and green(risks.record.out_of_sample_zones),
    )
    arrays = {name: cleared(value) for name, value in _arrays(risks).items()}
    return Risks(**arrays, record=record, warnings=risks.warnings)


def _changed(figures: _Figures, **changes: Any) -> _Figures:
    """`dataclasses.replace`, in a tenth of its time: with so many fields, it shows in every answer."""
    copy = object.__new__(type(figures))
    vars(copy).update(vars(figures), **changes)
    return copy


def _arrays(risks: Risks) -> dict[str, Any]:
    return {name: value for name, value in vars(risks).items() if isinstance(value, np.ndarray)}
