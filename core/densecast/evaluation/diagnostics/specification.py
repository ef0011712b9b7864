"""Run all of a model's specification tests, and word their findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.windows import empty_window, slide
from densecast.errors import InputError
from densecast.estimation.checks import usual_devolatilizing_rows
from densecast.evaluation.diagnostics.bekk_distance import bekk_distance
from densecast.evaluation.diagnostics.conditional_moments import conditional_moments
from densecast.evaluation.diagnostics.distribution import (
    LEFT_TAIL,
    WHOLE,
    histogram,
    moments_of,
    quantile_plot,
)
from densecast.evaluation.diagnostics.paths import (
    ForecastPaths,
    forecast_paths,
    narrowed,
    on_scaled_rows,
    one_row_returns,
)
from densecast.evaluation.diagnostics.persistence import persistence_tests
from densecast.evaluation.diagnostics.residuals import arch_lm, constant_correlation, jarque_bera, ljung_box
from densecast.evaluation.diagnostics.results import AssetDiagnostics, Diagnostics, PairDiagnostics
from densecast.evaluation.diagnostics.selection import Selection, select
from densecast.evaluation.verdicts import SIGNIFICANCE, Verdict
from densecast.forecasting import FilteredModel
from densecast.model import DenseModel
from densecast.numerics.threads import on_one_blas_thread
from densecast.tables import Dates
from densecast.wording import listed, quoted


@on_one_blas_thread
def diagnose(
    filtered: FilteredModel,
    dates: Dates | None = None,
    *,
    assets: Sequence[str] | None = None,
    pairs: Sequence[Sequence[str]] | None = None,
) -> Diagnostics:
    """Over every row seen, the appended ones too. `dates` only tell daily rows from slower ones."""
    scaled, filtered = filtered.model.profile is not None, on_scaled_rows(filtered)
    model = filtered.model
    selection = _with_returns(filtered, assets, pairs)
    few = narrowed(filtered, selection.involved)
    paths, forecast = forecast_paths(few, selection), filtered.state.forecast()
    biases = conditional_moments(few, selection, paths)
    length = _devolatilizing_rows(filtered, dates)
    fitted_lags = (
        len({"phi", "theta"} & set(model.structure.margin.names)) if isinstance(model, DenseModel) else 0
    )

    def of_asset(asset: str) -> AssetDiagnostics:
        usable, residuals = paths.usable(asset), paths.residuals(asset)
        raw, shocks = paths.returns[asset][usable], paths.shocks[asset][usable]
        series, law = (
            (raw, shocks, _devolatilized(residuals[usable], length)),
            forecast.portfolio({asset: 1.0}),
        )
        return AssetDiagnostics(
            asset,
            raw=moments_of(raw),
            standardised=moments_of(shocks),
            devolatilized=moments_of(series[2]),
            tests=[
                ljung_box(shocks, fitted_lags),
                arch_lm(shocks),
                jarque_bera(shocks),
                *persistence_tests(model, asset, residuals, paths.volatility[asset], filtered.window),
            ],
            conditional_moments=biases[asset, asset],
            quantiles=quantile_plot(law, *series),
            histogram=histogram(law, shocks, WHOLE),
            left_tail=histogram(law, shocks, LEFT_TAIL),
        )

    by_asset = [of_asset(asset) for asset in selection.assets]
    by_pair = [
        PairDiagnostics(p, biases[p], bekk_distance(paths, p, filtered.window)) for p in selection.pairs
    ]
    shared = paths.usable(*selection.involved)
    constant = constant_correlation(np.column_stack([paths.shocks[a][shared] for a in selection.involved]))
    notes = [*selection.notes, f"Returns are devolatilized over {length} rows."]
    notes += _on_gaps(paths, selection)
    notes += ["All figures are of the bars divided by their scale for the time of day."] * scaled
    notes += [
        f"Scalar BEKK could not be fitted on {listed(pair.assets)}, so there is no distance from it."
        for pair in by_pair
        if pair.bekk_distance is None
    ]
    findings = [*_findings(by_asset, by_pair), *([constant.verdict] if constant.p_value is not None else [])]
    return Diagnostics(len(filtered), findings, constant, by_asset, by_pair, notes)


def _with_returns(
    filtered: FilteredModel, assets: Sequence[str] | None, pairs: Sequence[Sequence[str]] | None
) -> Selection:
    """The selection. An asset with no return has no moments, so it is left out, or refused if it is named."""
    known, blank = filtered.model.assets, np.isnan(one_row_returns(filtered)).all(axis=0)
    empty = [known[column] for column in np.flatnonzero(blank)]
    if empty and assets is None and not pairs:
        selection = select([asset for asset in known if asset not in empty], assets, pairs, most=20)
        return replace(selection, notes=(*selection.notes, f"Left out {listed(empty)}, with no return yet."))
    selection = select(known, assets, pairs, most=20)
    if named := [asset for asset in selection.assets if asset in empty]:
        raise InputError(
            "too-few-rows", f"There is no return of {listed(named)} to test. Choose other assets."
        )
    return selection


def _on_gaps(paths: ForecastPaths, selection: Selection) -> Iterator[str]:
    if (shared := paths.usable(*selection.involved)).all():
        return
    counts = {asset: int(paths.usable(asset).sum()) for asset in selection.involved}
    fewer = ", ".join(f"{n:,} for {quoted(asset)}" for asset, n in counts.items() if n < len(shared))
    yield (
        "Each figure takes the rows in which all of its assets have a return that spans no gap. "
        f"Of {len(shared):,} rows, that is {fewer}"
        + (f", and {shared.sum():,} for all the chosen assets at once." if len(counts) > 1 else ".")
    )


def _devolatilizing_rows(filtered: FilteredModel, dates: Dates | None) -> int:
    """The model's own number, or what a devolatilized model of these rows would take."""
    if isinstance(length := filtered.model.spec.devolatilize, int):
        return length
    return usual_devolatilizing_rows(dates)


def _devolatilized(residuals: Array, length: int) -> Array:
    window = slide(residuals[:, None], empty_window(length, 1))
    return np.asarray(residuals * (np.sqrt(window.counts) / window.norms)[:, 0])


def _findings(assets: Sequence[AssetDiagnostics], pairs: Sequence[PairDiagnostics]) -> Iterator[str]:
    def named(name: str) -> dict[str, list[Verdict]]:
        return {quoted(each.asset): [test for test in each.tests if test.name == name] for each in assets}

    variances = {quoted(each.asset): each.conditional_moments for each in assets}
    covariances = {" with ".join(map(quoted, each.assets)): each.conditional_moments for each in pairs}
    for fault, family in (
        ("serial correlation left in the residuals", named("ljung_box")),
        ("volatility clustering left in the residuals", named("arch_lm")),
        ("a variance that misses the effect of the last row's sign", variances),
        ("a covariance that misses the effect of the last row's signs", covariances),
    ):
        if family:
            yield _finding(fault, family)
    if endless := [name for name, (test,) in named("second_moment").items() if test.outcome == "rejected"]:
        yield f"The variance has no usable long-run level for {', '.join(endless)}."


def _finding(fault: str, family: Mapping[str, Sequence[Verdict]]) -> str:
    """Bonferroni's bound keeps a right model's chance of this finding near 5%, however many tests it has."""
    tested = [(name, t.p_value) for name, tests in family.items() for t in tests if t.p_value is not None]
    if not tested:
        return f"No test for {fault} could be made."
    failed = dict.fromkeys(name for name, p_value in tested if p_value < SIGNIFICANCE / len(tested))
    return (
        f"The tests find {fault}: {', '.join(failed)}." if failed else f"The tests show no sign of {fault}."
    )
