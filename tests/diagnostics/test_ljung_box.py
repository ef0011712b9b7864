"""Our Ljung-Box test against statsmodels'."""

import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox

from densecast.evaluation.diagnostics.residuals import ljung_box


@pytest.mark.parametrize("fitted_lags", [0, 2])
def test_it_gives_the_figures_of_statsmodels(fitted_lags):
    shocks = np.random.default_rng(0).standard_t(5, 300) + 0.3
    found = ljung_box(shocks, fitted_lags)
    expected = acorr_ljungbox(shocks, lags=[20], model_df=fitted_lags).iloc[0]
    assert [found.statistic, found.p_value] == pytest.approx(list(expected), rel=1e-12)
