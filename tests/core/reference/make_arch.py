"""Write arch.json: univariate fits by the `arch` package on the demo's ECB rates.

arch is no dependency. Run this file by its path, in an environment that has arch.
"""

import json
from pathlib import Path

import arch
import numpy as np
import pandas as pd
from arch.univariate import ARX, GARCH, Normal, StudentsT

HERE = Path(__file__).resolve().parent
PRICES = HERE.parents[2] / "service/densecast_service/demo/ecb_fx_demo_prices.csv"
LAST_DATE, HORIZON = "2008-12-31", 10
CASES = [
    ("USD", "zero", "garch", "normal"),
    ("GBP", "zero", "garch", "t"),
    ("CAD", "constant", "garch", "normal"),
    ("JPY", "constant", "gjr", "normal"),
    ("AUD", "constant", "gjr", "t"),
    ("NOK", "ar1", "garch", "normal"),
]
NAMES = {"Const": "mu", "y[1]": "phi", "alpha[1]": "alpha", "gamma[1]": "gamma", "beta[1]": "beta"}
CONVENTIONS = {
    "returns": "100 times the change in the log of the price, from the first row to last_date. No return "
    "in these windows is extreme enough for densecast to shrink it.",
    "start_up": "Before the first row, u^2 and h are mean(u^2) at the parameters being tried, and half of "
    "that counts as a fall. arch would hold a weighted mean of the first rows fixed, so it is overridden.",
    "ar1": "arch would drop the first row. It is given the window's mean as an earlier row, which is "
    "densecast's lag for the first.",
    "t": "Scaled to unit variance in both. arch fits nu with the rest, as the estimator 'joint' does.",
    "std_errors": "Sandwich errors, as arch gives them. It divides the scores' outer product by rows - 1, "
    "where densecast divides by rows.",
    "forecasts": "The mean of each of the next rows, and the variance of its return.",
}


class GarchFromMeanSquare(GARCH):
    def compute_variance(self, parameters, resids, sigma2, backcast, var_bounds):
        return super().compute_variance(parameters, resids, sigma2, np.mean(resids**2), var_bounds)


def fit(returns, mean, volatility, density):
    model = ARX(
        np.r_[returns.mean(), returns] if mean == "ar1" else returns,
        lags=int(mean == "ar1"),
        constant=mean != "zero",
        volatility=GarchFromMeanSquare(p=1, o=int(volatility == "gjr"), q=1),
        distribution=StudentsT() if density == "t" else Normal(),
        rescale=False,
    )
    result = model.fit(disp="off", cov_type="robust", tol=1e-14, options={"maxiter": 2000})
    assert result.convergence_flag == 0
    ahead = result.forecast(horizon=HORIZON, reindex=False)
    return {
        "spec": {"mean": mean, "volatility": volatility, "density": density},
        "log_likelihood": round(result.loglikelihood, 8),
        "parameters": rounded(result.params.rename(NAMES)),
        "std_errors": rounded(result.std_err.rename(NAMES)),
        "means": rounded(ahead.mean.iloc[0].set_axis(range(1, HORIZON + 1))[[1, 2, HORIZON]]),
        "variances": rounded(ahead.variance.iloc[0].set_axis(range(1, HORIZON + 1))[[1, 2, HORIZON]]),
    }


def rounded(series):
    return {name: float(f"{value:.9g}") for name, value in series.items()}


if __name__ == "__main__":
    table = 100 * np.log(pd.read_csv(PRICES, index_col="date").loc[:LAST_DATE]).diff().iloc[1:]
    document = {
        "source": f"arch {arch.__version__}, called as in make_arch.py",
        "last_date": LAST_DATE,
        "conventions": CONVENTIONS,
        "fits": {asset: fit(table[asset].to_numpy(), *parts) for asset, *parts in CASES},
    }
    (HERE / "arch.json").write_text(json.dumps(document, indent=1) + "\n")
