"""A wider model never has a lower likelihood than the one that it nests."""

import numpy as np
import pytest

import densecast
from densecast.estimation.outliers import shrink_outliers
from densecast.fitted.arguments import as_sample
from tests.core.designs import market
from tests.shared import shared_frame

NESTED = [
    ({"dynamics": "dcc"}, {"dynamics": "ccc"}),
    ({"dynamics": "dcc", "density": "t"}, {"dynamics": "ccc", "density": "t"}),
    ({"dynamics": "dcc", "density": "snp"}, {"dynamics": "ccc", "density": "snp"}),
    ({"dynamics": "cdcc"}, {"dynamics": "ccc"}),
    ({"dynamics": "adcc"}, {"dynamics": "dcc"}),
    ({"dynamics": "adcc", "density": "snp"}, {"dynamics": "dcc", "density": "snp"}),
    ({"dynamics": "gdcc"}, {"dynamics": "dcc"}),
    ({"density": "snp"}, {"density": "normal"}),
    ({"density": "mme"}, {"density": "normal"}),
    ({"density": "gram_charlier"}, {"density": "normal"}),
    ({"dynamics": "diagonal_bekk"}, {"dynamics": "scalar_bekk"}),
    ({"dynamics": "diagonal_bekk", "targeting": True}, {"dynamics": "scalar_bekk", "targeting": True}),
    ({"estimator": "joint"}, {"estimator": "one_newton"}),
    ({"estimator": "one_newton"}, {"estimator": "two_step"}),
]


def real(name, rows, columns):
    return shared_frame(name).iloc[rows, columns].dropna()


SAMPLES = {
    "simulated": market,
    # Here the wider models have nothing to find, so they end on or near their bounds.
    **{f"noise {s}": lambda s=s: np.random.default_rng(s).standard_normal((300, 3)) for s in range(4)},
    "thin tails": lambda: np.random.default_rng(9).uniform(-1, 1, (400, 2)),
    "franc": lambda: np.log(real("ecb_fx_demo_prices", slice(3500, 4300), slice(0, 4))).diff()[1:],
    "oil": lambda: np.log(real("wti_spot_futures_prices", slice(2000, 3500), slice(None))).diff()[1:],
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_wider_model_is_never_below(sample):
    # The searches maximise the likelihood of these rows, and the one reported is that of the rows given.
    returns, _ = shrink_outliers(as_sample(SAMPLES[sample]()).values)
    for wide, narrow in NESTED:
        wider, narrower = (densecast.fit(returns, spec, std_errors=False) for spec in (wide, narrow))
        assert wider.log_likelihood >= narrower.log_likelihood - 1e-6, (wide, narrow)
