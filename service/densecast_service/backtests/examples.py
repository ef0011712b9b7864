"""A backtest for `/docs`, with every long list cut short."""

from pydantic.config import JsonDict

from densecast_service.models.specs import SPEC

_ID = "9d1c7b0e6a2f4c55b3e8a4f1c2d7e690"
_VERDICT = "'default' passes its VaR tests."

REQUEST: JsonDict = {
    "dataset": "fx",
    "assets": ["USD", "GBP"],
    "specs": {"default": "default", "normal": {"dynamics": "dcc"}},
    "portfolios": {"desk": [0.6, 0.4]},
    "window": 1000,
    "refit_every": 126,
    "levels": [0.99],
}
BRIEF: JsonDict = {
    "id": _ID,
    "dataset": "fx",
    "status": "succeeded",
    "progress": 1.0,
    "error": None,
    "verdict": _VERDICT,
    "created_at": "2026-01-05T09:30:00Z",
    "finished_at": "2026-01-05T09:30:04Z",
}
_LEVEL: JsonDict = {
    "level": 0.99,
    "breaches": 11,
    "due": 10.0,
    "zone": "green",
    "verdict": "The VaR holds.",
    "tests": [
        {
            "name": "kupiec",
            "statistic": 0.098,
            "p_value": 0.754,
            "outcome": "passed",
            "verdict": "The number of breaches is as expected.",
        }
    ],
}
_SPEC_RESULT: JsonDict = {
    "label": "default",
    "spec": SPEC,
    "rank": 1,
    "log_score": 8.41,
    "verdict": _VERDICT,
    "refits": {
        "count": 8,
        "failed": 0,
        "unconverged": 0,
        "mean_aic": -16794.4,
        "mean_bic": -16730.6,
        "warnings": [],
        "path": [],
    },
    "portfolios": [{"portfolio": "desk", "pit": {"tests": [], "discrepancy": [0.0]}, "levels": [_LEVEL]}],
    "assets": [],
    "covariance": {
        "qlike": -22.4,
        "mahalanobis_ratio": 1.02,
        "min_variance_volatility": 0.0027,
        "min_variance_bias": 1.01,
    },
}
SUMMARY: JsonDict = {
    "verdict": _VERDICT,
    "ranking": ["default", "normal"],
    "warnings": [],
    "notes": [],
    "assets": ["USD", "GBP"],
    "portfolios": ["desk"],
    "levels": [0.99],
    "window": 1000,
    "expanding": False,
    "refit_every": 126,
    "rows": 1000,
    "first_date": "2022-02-07",
    "last_date": "2026-01-02",
    "specs": [_SPEC_RESULT],
    "scores": [],
    "likelihood_ratios": [],
    "discrepancy_points": [0.001],
    "portfolio_ranking": ["default", "normal"],
    "dataset": "fx",
    "holdings": [{"portfolio": "desk", "kind": "fixed", "weights": {"USD": 0.6, "GBP": 0.4}}],
    "horizon": 1,
    "paths": None,
    "seed": None,
}
SERIES: JsonDict = {
    "backtest": _ID,
    "spec": "default",
    "portfolio": "desk",
    "levels": [0.99],
    "rows": [
        {
            "date": "2022-02-07",
            "return": -0.0012,
            "mean": 0.00002,
            "volatility": 0.0029,
            "pit": 0.31,
            "log_density": 4.9,
            "var": [0.0074],
            "es": [0.0095],
        }
    ],
}
PERIOD_SERIES: JsonDict = {
    **SERIES,
    "horizon": 10,
    "rows": [
        {
            "date": "2022-02-07",
            "return": -0.0041,
            "mean": 0.0002,
            "volatility": 0.0094,
            "pit": 0.32,
            "var": [0.0231],
            "es": [0.0284],
        }
    ],
}
