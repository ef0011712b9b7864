"""The factor model's fit: means and leads, a factor analysis, and then one pass for the likelihood."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from densecast.arrays import Array, Flags
from densecast.densities.student import MOST_FREEDOM, student_deviance
from densecast.errors import InputError
from densecast.estimation.fit_warnings import few_rows
from densecast.estimation.outliers import row_label
from densecast.estimation.summary import Parameter, Summary
from densecast.estimation.work import Work
from densecast.factors import recursion
from densecast.factors.analysis import Analysis, analyse, most_factors, robust_scales
from densecast.factors.model import FactorModel, Weights
from densecast.margins.leads import Leads, find_leads
from densecast.spec import Spec
from densecast.tables import Returns
from densecast.tables.quality.listings import seasoned_rows
from densecast.tables.quality.moves import place_of
from densecast.tables.return_kinds import level_assets
from densecast.wording import counted, quoted

_LEAST_SEASONED_ROWS = 50
_MEAN_DOUBT = 4.0  # A mean keeps t^2 / (t^2 + this) of its size, where t is its ratio to its error.
_PRIOR_QUANTILE = 0.9  # of the seasoned assets' specific variances
_MOST_SHOCKS = 200_000  # from which nu is estimated
_LEAST_FREEDOM = 3.0


def check_factors(sample: Returns, spec: Spec) -> None:
    """Raise InputError if the rows cannot bear the model, or as many factors as it asks for."""
    rows, size = len(sample.values), int(_seasoned(_single_rows(sample)).sum())
    if not size:
        raise InputError(
            "too-few-rows",
            f"The factors need an asset that moves, with {_LEAST_SEASONED_ROWS} returns that span no gap, "
            "and there is none. Send a longer history.",
        )
    if spec.factors is not None and spec.factors > (most := most_factors(rows, size)):
        raise InputError(
            "invalid-spec",
            f"The spec asks for {spec.factors} factors, but {rows} rows of {counted(size, 'seasoned asset')} "
            f"bear at most {most}. Lower 'factors', or leave it out to let the data decide.",
        )


def estimate_factors(
    sample: Returns, spec: Spec, work: Work, std_errors: bool
) -> tuple[FactorModel, Summary, recursion.State]:
    work.phase(0.9, ticks=4)
    work.tick()
    model, analysis, mean_errors = _analysed(sample, spec)
    work.tick()
    first = recursion.State.start(model)
    last, path = recursion.run(model, first, sample.values, "mean", "specific", "factors", "distance")
    if last is None:
        raise _too_wild(sample, model)
    work.tick()
    present, (distances, log_dets) = np.isfinite(sample.values).sum(axis=1), path.distance.T
    deviances, of_density = distances + present * math.log(2.0 * math.pi), []
    if spec.density == "t":
        nu, error = _degrees_of_freedom(model, sample.values, path)
        model, of_density = (
            replace(model, density_point=np.array([1.0 / nu])),
            [Parameter("nu", None, nu, error)],
        )
        deviances = student_deviance(nu, distances, present)
    value, count = -0.5 * float((deviances + log_dets).sum()), _parameter_count(model, analysis)
    of_dynamics = (Parameter(name, None, getattr(model.weights, name), None) for name in ("a", "b"))
    parameters = (*asset_parameters(model, last.own[recursion.PSI], mean_errors), *of_dynamics, *of_density)
    summary = Summary(
        log_likelihood=value,
        aic=2.0 * count - 2.0 * value,
        bic=count * math.log(len(present)) - 2.0 * value,
        observations=len(present),
        parameter_count=count,
        converged=True,
        warnings=tuple(few_rows(len(present))),
        parameters=parameters if std_errors else tuple(replace(each, std_error=None) for each in parameters),
    )
    return model, summary, last


def _analysed(sample: Returns, spec: Spec) -> tuple[FactorModel, Analysis, dict[str, float]]:
    """The model without its density's parameters, and the standard errors of its means."""
    single = _single_rows(sample)
    seasoned, names = _seasoned(single), np.array(sample.assets, dtype=object)
    returns = np.ascontiguousarray(single[:, seasoned])
    mean, errors = _means(returns) if spec.mean != "zero" else np.zeros((2, returns.shape[1]))
    returns -= mean
    leads = find_leads(returns) if spec.mean != "zero" else Leads(*np.zeros((2, len(mean), 0)))
    if leads.slopes.size:
        returns[1:] -= np.nan_to_num(returns[:-1]) @ leads.weights @ leads.slopes.T
    analysis = analyse(returns, spec.factors)
    common, wide = analysis.common, float(np.quantile(analysis.specific, _PRIOR_QUANTILE))
    usual = analysis.loadings.mean(axis=0) * (np.arange(analysis.loadings.shape[1]) <= common)
    # With few assets, their own loadings say little of how far a new one's may lie.
    spread = analysis.loadings[:, :common].var(axis=0) + usual[:common] ** 2 / len(mean)
    model = FactorModel(
        spec=spec,
        assets=tuple(names[seasoned]),
        scales=analysis.scales,
        density_point=np.empty(0),
        spans_gaps=sample.kind == "prices",
        levels=level_assets(sample.returns, sample.assets),
        mean=mean,
        loadings=analysis.loadings,
        specific=analysis.specific,
        seasoned=np.ones(len(mean)),
        prior=np.append(usual, wide),
        inertia=wide / np.maximum(spread, 1e-12 * wide),
        lead_weights=leads.weights,
        lead_slopes=leads.slopes,
        weights=Weights() if spec.volatility == "gjr" else Weights().symmetric(),
        window=len(single),
    )
    whole = model.with_young(names[~seasoned].tolist(), sample.values[:, ~seasoned]).in_order(sample.assets)
    return whole, analysis, dict(zip(model.assets, errors.tolist(), strict=True))


def _single_rows(sample: Returns) -> Array:
    """The returns, without those that span a gap."""
    absent = np.isnan(sample.values)
    if sample.kind != "prices" or not absent.any():
        return sample.values
    single = sample.values.copy()
    single[1:][absent[:-1]] = np.nan
    return single


def _seasoned(returns: Array) -> Flags:
    """The assets with enough rows to shape the factors. One that hardly ever moves has too few."""
    counts, moves = np.isfinite(returns).sum(axis=0), (np.abs(np.diff(returns, axis=0)) > 0.0).sum(axis=0)
    least = max(seasoned_rows(counts), _LEAST_SEASONED_ROWS)
    return np.asarray((counts >= least) & (moves >= _LEAST_SEASONED_ROWS // 2))


def _means(returns: Array) -> tuple[Array, Array]:
    """Shrunk towards 0, as a single asset's is mostly noise; and the plain means' standard errors."""
    centres = np.nanmedian(returns, axis=0) if np.isnan(returns).any() else np.median(returns, axis=0)
    limits = 10.0 * robust_scales(returns - centres)
    tamed = np.clip(returns - centres, -limits, limits)
    means = centres + np.nanmean(tamed, axis=0)
    errors = np.nanstd(tamed, axis=0) / np.sqrt(np.isfinite(returns).sum(axis=0))
    return means * means**2 / (means**2 + _MEAN_DOUBT * errors**2), errors


def _degrees_of_freedom(
    model: FactorModel, returns: Array, path: recursion.Path
) -> tuple[float, float | None]:
    """The nu that suits the seasoned assets' own tails, and its standard error with each row as a cluster.

    With hundreds of assets, the joint likelihood would see only the rows' common scale, and give thin tails.
    """
    columns = np.flatnonzero(model.seasoned)
    rows = np.arange(0, len(returns), math.ceil(len(returns) * len(columns) / _MOST_SHOCKS))
    loadings, count, cells = model.loadings[columns], model.loadings.shape[1], np.ix_(rows, columns)
    common = np.array(
        [np.vecdot(loadings @ each, loadings) for each in recursion.unpack(path.factors[rows], count)]
    )
    squares = (returns[cells] - path.mean[cells]) ** 2 / (common + path.specific[cells])

    def by_row(inverse: float) -> Array:
        return np.asarray(np.nansum(student_deviance(1.0 / inverse, squares, 1), axis=1))

    bounds, step = (1.0 / MOST_FREEDOM, 1.0 / _LEAST_FREEDOM), 1e-4
    best = float(minimize_scalar(lambda at: by_row(at).sum(), bounds=bounds, options={"xatol": 1e-7}).x)
    below, here, above = (by_row(best + each) for each in (-step, 0.0, step))
    error = 0.5 * step * np.linalg.norm(above - below) / (above + below - 2.0 * here).sum() / best**2
    return 1.0 / best, float(error) if bounds[0] + step < best < bounds[1] - step and error > 0.0 else None


def _parameter_count(model: FactorModel, analysis: Analysis) -> int:
    size, common = len(analysis.specific), analysis.common
    of_factors = size * common - common * (common - 1) // 2 + len(analysis.pairs)
    of_means = np.count_nonzero(model.mean) + np.count_nonzero(model.lead_slopes)
    return int(of_factors + size + of_means + len(model.density_point))


def asset_parameters(model: FactorModel, levels: Array, mean_errors: dict[str, float]) -> Iterator[Parameter]:
    """Each asset's mean, and the slow GJR of its specific variance, which returns to its `levels`."""
    weights, omegas = model.weights, levels * (1.0 - model.weights.persistence)
    for asset, mean, omega in zip(model.assets, model.mean.tolist(), omegas.tolist(), strict=True):
        if model.spec.mean != "zero":
            yield Parameter("mu", asset, mean, mean_errors.get(asset))
        yield Parameter("omega", asset, omega, None)
        for name in ("alpha", "gamma", "beta") if model.spec.volatility == "gjr" else ("alpha", "beta"):
            yield Parameter(name, asset, getattr(weights, name), None)


def _too_wild(sample: Returns, model: FactorModel) -> InputError:
    row, column = divmod(int(np.nanargmax(np.abs(sample.values / model.scales))), len(sample.assets))
    return InputError(
        "not-finite",
        "A row is too extreme for this model to give finite numbers. The largest move is that of "
        f"{quoted(sample.assets[column])} {place_of(row_label(sample, row))}. Check for a wild value.",
    )
