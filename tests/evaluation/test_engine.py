import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.evaluation import backtests
from densecast.evaluation.backtests import dump_backtest, running
from densecast.evaluation.statistics.scores import tail_thresholds
from densecast.fitted.arguments import as_sample
from densecast.forecasting import fit_model
from densecast.tables import to_returns
from tests.core.designs import market
from tests.evaluation.markets import panel
from tests.refusals import refused

WEIGHTS = [0.5, -0.2, 0.7]
LEVELS = [0.95, 0.99]


def run(returns, specs="dcc", **options):
    usual = {"window": 260, "refit_every": 8, "portfolios": {"book": WEIGHTS}, "levels": LEVELS}
    return densecast.backtest(returns, specs, **usual | options)


def served(fit, weights=WEIGHTS):
    return fit.forecast().portfolio(weights).risk(LEVELS)


@pytest.mark.parametrize("preset", densecast.PRESETS)
def test_a_forecast_is_the_live_models_whatever_comes_later_and_however_many_work(preset):
    returns = panel(280)
    result = run(returns, preset)
    series = result.series()

    live = densecast.fit(returns[8:268], preset, std_errors=False)
    for row in range(268, 276):
        risk, law = served(live), live.forecast().portfolio(WEIGHTS)
        assert series.var[row - 260].tolist() == risk.var.tolist()
        assert series.es[row - 260].tolist() == risk.es.tolist()
        assert series.pit[row - 260] == law.cdf(series.returns[row - 260])
        live = live.append(returns[row : row + 1])
    own, assets = live.pit(), result.asset_series()
    assert np.array_equal(assets.log_score[8:16], own.log_score[260:])
    assert np.array_equal(assets.marginal_pit[8:16], own.marginal[260:])
    assert np.array_equal(assets.conditional_pit[8:16], own.conditional[260:])

    changed = returns[:275].copy()
    changed[271:] *= -3
    other = run(changed, preset).series()
    for name in ("mean", "volatility", "var", "es"):
        assert np.array_equal(getattr(other, name)[:12], getattr(series, name)[:12])
    assert np.array_equal(other.pit[:11], series.pit[:11])
    assert (other.var[12] != series.var[12]).all()

    assert dump_backtest(run(returns, preset, workers=2)) == dump_backtest(result)


def test_workers_are_threads_in_a_threaded_program_and_change_nothing():
    with ThreadPoolExecutor(1) as pool:
        threaded = pool.submit(run, panel(330), ["dcc", "default"], workers=3).result()
    assert dump_backtest(threaded) == dump_backtest(run(panel(330), ["dcc", "default"]))


@pytest.mark.parametrize(
    ("options", "fitted_on"),
    [
        ({"expanding": True}, slice(0, 292)),
        ({"refit_every": None}, slice(0, 260)),
        ({"refit_every": 1, "start": "2021-02-19"}, slice(39, 299)),
        ({"start": pd.Timestamp("2021-01-13"), "expanding": True}, slice(10, 294)),
    ],
)
def test_the_last_forecast_comes_from_the_right_window(options, fitted_on):
    returns = panel(300)
    live = densecast.fit(returns[fitted_on], "dcc", std_errors=False).append(returns[fitted_on.stop : 299])
    result = run(returns, **options)
    assert result.series().var[-1].tolist() == served(live).var.tolist()
    assert result.summary.specs[0].refits.path[-1].aic == live.aic


def test_an_error_correction_mean_gets_the_prices_of_its_own_window():
    table, spec = replace(market(), values=market().values[:291]), {"mean": "vecm"}
    result = run(to_returns(table, "AB"), {"pair": spec}, portfolios={"spread": [1, -1]})
    window = to_returns(replace(table, values=table.values[24:285]), "AB")
    live = served(densecast.fit(window, spec, std_errors=False), [1, -1])
    assert result.series().var[24] == pytest.approx(live.var, rel=1e-7)


def test_start_and_end_are_the_first_and_last_rows_forecast():
    dates = run(panel(400), start="2021-01-09", end="2021-02", refit_every=None).series().dates
    assert (dates[0], dates[-1]) == ("2021-01-11", "2021-02-26")
    assert run(panel(400).to_numpy(), start=300, end="302").series().dates == (300, 301, 302)


@pytest.mark.parametrize("preset", ["dcc", "default"])
def test_dated_weights_hold_from_their_date_on(preset):
    returns = panel(280)
    table = {"dates": ["2020-06-01", "2021-01-09"], "assets": ["C", "A"], "values": [[1, 0], [2, -1]]}
    frame = pd.DataFrame(table["values"], pd.to_datetime(table["dates"]), table["assets"])
    books = {"json": table, "frame": frame, "before": {"C": 1}, "after": [-1, 0, 2]}
    result = run(returns, preset, portfolios=books)
    rows = {label: result.series(portfolio=label).rows() for label in books}
    assert rows["after"][8]["date"] == "2021-01-11"
    assert rows["json"] == rows["frame"] == rows["before"][:8] + rows["after"][8:]


def test_a_file_of_weights_in_percent_means_shares(tmp_path):
    (tmp_path / "book.csv").write_text("date,A,C\n2020-06-01,75%,25%\n")
    result = run(panel(280), portfolios={"file": tmp_path / "book.csv", "list": [0.75, 0, 0.25]})
    assert result.series(portfolio="file").rows() == result.series(portfolio="list").rows()


def test_the_censoring_threshold_is_a_quantile_of_earlier_rows():
    returns, weights = panel(400).to_numpy(), np.array(WEIGHTS)
    expected = [np.sort(returns[row - 250 : row] @ weights)[25] for row in range(300, 400)]
    for held in (weights, np.tile(weights, (100, 1))):
        assert tail_thresholds(returns, held, range(300, 400), 300) == pytest.approx(expected)


def test_a_failed_refit_keeps_the_previous_parameters_across_any_split():
    returns = panel(330)
    returns.iloc[130:270, 1] = returns.iloc[130:270, 0]  # no window within these rows can be fitted
    options = {"window": 100, "refit_every": 20, "portfolios": {"book": WEIGHTS}, "levels": LEVELS}
    result = run(returns, "ccc", **options)
    refits = result.summary.specs[0].refits
    assert [k for k, refit in enumerate(refits.path) if refit.status == "failed"] == [7, 8]
    assert (refits.count, refits.failed) == (12, 2)
    assert "2 of 12 fits of 'ccc' failed" in result.summary.warnings[0]
    assert "exact combination" in result.summary.warnings[0]
    live = densecast.fit(returns[120:220], "ccc", std_errors=False).append(returns[220:275])
    assert result.series().var[175].tolist() == served(live).var.tolist()

    plan = backtests.plan_backtest(as_sample(returns), "ccc", **options)
    for size in (1, 4, 12):
        stored = [backtests.dump_piece(backtests.run_chunk(plan, chunk)) for chunk in plan.chunks(size)]
        merged = backtests.merge(plan, map(backtests.load_piece, reversed(stored)))
        assert dump_backtest(merged) == dump_backtest(result)
    with pytest.raises(ValueError, match="exactly once"):
        backtests.merge(plan, map(backtests.load_piece, stored * 2))


def test_an_unconverged_refit_is_used_and_counted(monkeypatch):
    def doubtful(*args, **options):
        found = fit_model(*args, **options)
        return found._replace(summary=replace(found.summary, converged=False))

    sound = run(panel(280))
    monkeypatch.setattr(running, "fit_model", doubtful)
    result = run(panel(280))
    assert result.series().rows() == sound.series().rows()
    assert (result.summary.specs[0].refits.unconverged, sound.summary.specs[0].refits.unconverged) == (3, 0)
    assert "3 of 3 fits of 'dcc' did not converge" in result.summary.warnings[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_rises_to_one_and_can_cancel(workers):
    shares, threads = [], threading.active_count()
    run(panel(300), workers=workers, progress=shares.append)
    assert shares == [0, 0.2, 0.4, 0.6, 0.8, 1]

    def cancel(share):
        if share > 0.3:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        run(panel(300), workers=workers, progress=cancel)
    assert (multiprocessing.active_children(), threading.active_count()) == ([], threads)


def weights_table(date, values):
    return {"portfolios": {"p": {"dates": [date], "assets": ["A", "B"], "values": [values]}}}


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"window": 300}, "window-too-long", "only 300 whole rows"),
        ({"start": "2020-06-01"}, "window-too-long", "start at 2020-12-30 or later"),
        ({"end": "2020-06-01"}, "no-rows", "from 2020-12-30 to 2021-02-23"),
        ({"start": "soon"}, "bad-date", "In start"),
        ({"window": 50}, "bad-option", "at least 100"),
        ({"refit_every": 2.5}, "bad-option", "refit_every"),
        ({"workers": 0}, "bad-option", "workers"),
        ({"levels": [0.01]}, "invalid-levels", "use 0.99"),
        ({"levels": []}, "invalid-levels", "different levels"),
        ({"specs": {"mine": "dccc"}}, "unknown-preset", "Spec 'mine'"),
        ({"specs": {"dynamics": "ccc"}}, "bad-option", "is a key of a spec"),
        ({"specs": ["dcc", "dcc"]}, "bad-option", "each preset once"),
        ({"portfolios": WEIGHTS}, "bad-option", "labels"),
        ({"portfolios": {"a\nb": WEIGHTS}}, "bad-option", "printable"),
        ({"portfolios": {"p": {"D": 1}}}, "unknown-asset", "Portfolio 'p'"),
        (weights_table("2021-01-04", [1, 1]), "invalid-weights", "Add earlier weights"),
        (weights_table("2020-01-01", [1, None]), "invalid-weights", "on 2020-01-01"),
        (weights_table("2020-01-01", [1e99, 0]), "invalid-weights", "out of range"),
    ],
)
def test_a_bad_request_is_refused_with_its_remedy(options, code, words):
    with pytest.raises(densecast.InputError, match=words) as caught:
        run(panel(300), **options)
    assert caught.value.code == code


def test_a_first_window_or_a_row_that_cannot_be_used_is_named():
    returns = panel(300)
    returns.iloc[285, 0] = 1e9
    with refused("not-finite", "'dcc', from 2021-02-02 to 2021-02-11: A row is too extreme"):
        run(returns, workers=2)
    returns.iloc[:260, 2] = 0.0
    with refused("constant-column", "first window, up to 2020-12-29"):
        run(returns)
