"""Quick refusals of samples on which no fit makes sense."""

from dataclasses import replace

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.estimation.choosing import LEAST_ROWS, settle_auto
from densecast.estimation.estimators import ESTIMATORS
from densecast.estimation.factor import check_factors
from densecast.model import structure_for
from densecast.spec import Spec, SpecLike
from densecast.tables import Dates, Returns
from densecast.wording import counted, listed

_SCALES = 1e-60, 1e60  # within these, fourth powers stay finite
_DEPENDENT = 1e-10  # an eigenvalue of the correlation matrix
_BY_NAMING = "by naming the others with columns= or assets=."


def check_sample(sample: Returns, spec: SpecLike) -> Spec:
    """The spec, with all that depends on the data settled. Raises InputError if it cannot be fitted here."""
    resolved = settle_auto(sample, spec)[0]
    sample = sample if resolved.dynamics == "factor" else sample.whole()
    rows = len(sample.values)
    if rows < LEAST_ROWS:
        raise InputError(
            "too-few-rows",
            " ".join(
                [
                    f"A fit needs at least {LEAST_ROWS} rows of returns, and has {counted(rows, 'row')}.",
                    *sample.notes,
                    "Send a longer history.",
                    *([f"Or leave out an asset with gaps, {_BY_NAMING}"] if sample.notes else []),
                ]
            ),
        )
    if resolved.dynamics == "factor":
        _check_own_rows(sample)
        check_factors(sample, resolved)
        return resolved
    columns = np.ascontiguousarray(sample.values.T)
    centred = columns - columns.mean(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        spreads = np.sqrt(np.vecdot(centred, centred) / rows)
    _check_spreads(sample, columns, spreads)
    centred /= spreads[:, None]
    if columns.min() > 0.0 and np.vecdot(centred[:, 1:], centred[:, :-1]).min() > 0.8 * rows:
        raise _prices_as_returns()
    _check_dependence(sample, centred @ centred.T / rows, ESTIMATORS[str(resolved.estimator)].pairwise)
    structure_for(resolved, sample.assets).margin.mean.check(sample)
    if resolved.devolatilize == "auto":
        return replace(resolved, devolatilize=usual_devolatilizing_rows(sample.dates))
    return resolved


@np.errstate(all="ignore")
def _check_own_rows(sample: Returns) -> None:
    """The checks that hold where each asset has rows of its own. One that is still may move again."""
    values = sample.values
    largest, least = np.fmax.reduce(values), np.fmin.reduce(values)
    sizes = np.nan_to_num(np.maximum(largest, -least))
    _check_spreads(sample, np.zeros((len(sizes), 1)), np.where(sizes > 0.0, sizes, 1.0))
    if not (least <= 0.0).any() and np.nanmedian(np.abs(np.diff(values, axis=0)) / (largest - least)) < 0.05:
        raise _prices_as_returns()


def _prices_as_returns() -> InputError:
    return InputError(
        "prices-as-returns",
        "These returns are all positive and each is close to the last, so they look like prices. "
        "Send them with kind=prices, or turn them into returns.",
    )


def _check_spreads(sample: Returns, columns: Array, spreads: Array) -> None:
    names = np.array(sample.assets, dtype=object)
    if (constant := spreads <= 1e-9 * np.abs(columns[:, 0])).any():
        raise InputError(
            "constant-column",
            f"The returns of {listed(names[constant].tolist())} do not vary, so there is no risk to model. "
            f"Leave it out, {_BY_NAMING}",
        )
    if (extreme := ~((spreads > _SCALES[0]) & (spreads < _SCALES[1]))).any():
        raise InputError(
            "not-finite",
            f"The returns of {listed(names[extreme].tolist())} are too large or too small to work with. "
            "Look for a wild value, or send them in another unit.",
        )


def _check_dependence(sample: Returns, correlation: Array, shrunk: bool) -> None:
    rows, size = sample.values.shape
    if shrunk:
        involved = (np.abs(correlation - np.eye(size)) > 1.0 - _DEPENDENT).any(axis=0)
    elif rows <= size:
        raise InputError(
            "too-few-rows",
            f"There are {rows} rows for {size} assets, too few for a correlation matrix. Send more rows than "
            "assets, or use the dynamics 'dcc' with the estimator 'composite'.",
        )
    elif np.linalg.eigvalsh(correlation)[0] >= _DEPENDENT:
        return
    else:
        involved = np.abs(np.linalg.eigh(correlation)[1][:, 0]) > 1e-4
    if involved.any():
        names = [sample.assets[column] for column in np.flatnonzero(involved)]
        raise InputError(
            "dependent-assets",
            f"Among {listed(names)}, one asset's returns are an exact combination of the others', as with a "
            f"copy or a cross rate. Leave one out, {_BY_NAMING}",
        )


def usual_devolatilizing_rows(dates: Dates | None) -> int:
    """13 for weekly or slower rows, and else 20."""
    is_slow = dates is not None and np.median(np.diff(dates) / np.timedelta64(1, "D")) >= 5.0
    return 13 if is_slow else 20
