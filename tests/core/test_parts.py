"""A forecast's part says what the whole forecast says of its assets."""

import functools

import numpy as np
import pytest
from scipy import stats

import densecast
from tests.service.calls import prices

_CHOSEN, _COLUMNS = ["CHF", "USD"], [3, 0]
_CELLS = np.ix_(_COLUMNS, _COLUMNS)


def _prices():
    return prices(assets=["USD", "JPY", "GBP", "CHF"])


@functools.cache
def _fit(spec):
    return densecast.fit(densecast.read_table(_prices()), spec, std_errors=False)


@pytest.mark.parametrize("spec", ["default", "factor"])
def test_a_part_has_the_moments_of_the_whole(spec):
    fit = _fit(spec)
    for read in (fit.forecast, functools.partial(fit.forecast_at, 5)):
        whole, part = read(), read(assets=_CHOSEN)
        assert (list(part.assets), part.density) == (_CHOSEN, whole.density)
        assert part.mean.tolist() == whole.mean[_COLUMNS].tolist()
        np.testing.assert_allclose(part.covariance, whole.covariance[_CELLS], rtol=1e-13)
        assert (part.factors is None) == (spec == "default")
        if own := part.factors:
            rebuilt = own.loadings @ own.covariance @ own.loadings.T + np.diag(own.specific)
            np.testing.assert_allclose(rebuilt, part.covariance, rtol=1e-12)


@pytest.mark.parametrize("spec", ["default", "factor", "snp-dcc"])
def test_a_part_has_the_portfolios_of_the_whole(spec):
    whole, part, book = _fit(spec).forecast(), _fit(spec).forecast(assets=_CHOSEN), {"CHF": 2.0, "USD": -1.0}
    assert part.calibrated == whole.calibrated
    for wide, narrow in ((whole, part), (whole.uncalibrated, part.uncalibrated)):
        portfolio = narrow.portfolio([2.0, -1.0])
        assert portfolio.weights.tolist() == [2.0, -1.0]
        assert portfolio.cdf(-0.01) == wide.portfolio(book).cdf(-0.01)
        found, due = portfolio.risk(value=1e6), wide.portfolio(book).risk(value=1e6)
        assert (found.var, found.es, found.var_loss) == (due.var, due.es, due.var_loss)
        assert found.es_loss_contributions.tolist() == due.es_loss_contributions[:, _COLUMNS].tolist()
    many = part.portfolio_risks({"book": book, "flat": [0, 0]})
    np.testing.assert_allclose(many.var[:, 0], [whole.portfolio(book).var(0.99), 0.0], rtol=1e-12)
    np.testing.assert_allclose(many.var_contributions.sum(axis=2), many.var, rtol=1e-9)


@pytest.mark.parametrize("spec", ["default", "factor"])
def test_the_joint_law_of_a_part_is_the_margin(spec):
    part, point = _fit(spec).forecast(assets=_CHOSEN), [0.002, -0.004]
    nu = part.density["nu"]
    margin = stats.multivariate_t(part.mean, part.covariance * (nu - 2) / nu, nu)
    assert part.joint(point).log_density[0] == pytest.approx(margin.logpdf(point), rel=1e-11)


def test_a_part_of_an_expansion_has_no_joint_law():
    whole, part = _fit("snp-dcc").forecast(), _fit("snp-dcc").forecast(assets=_CHOSEN)
    assert part.density["d4"] == [whole.density["d4"][column] for column in _COLUMNS]
    with pytest.raises(densecast.InputError, match="only for the whole forecast"):
        part.joint([0.0, 0.0])


@pytest.mark.parametrize(
    ("assets", "words"),
    [([], "one or more"), ("USD", "a list"), (["USD", "USD"], "more than once"), (["XAU"], "no asset 'XAU'")],
)
def test_a_bad_choice_is_refused(assets, words):
    with pytest.raises(densecast.InputError, match=words):
        _fit("default").forecast(assets=assets)
