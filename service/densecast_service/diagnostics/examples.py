"""Diagnostics for `/docs`, with every long list cut short."""

from pydantic.config import JsonDict

from densecast_service.models.schemas import PROVENANCE


def _verdict(name: str, statistic: float, p_value: float, words: str) -> JsonDict:
    outcome = "rejected" if p_value < 0.05 else "passed"
    return {"name": name, "statistic": statistic, "p_value": p_value, "outcome": outcome, "verdict": words}


def _moments(variance: float, kurtosis: float) -> JsonDict:
    return {"mean": 0.0, "variance": variance, "skewness": -0.1, "kurtosis": kurtosis}


_COMMON: JsonDict = {**PROVENANCE, "unit": "decimal", "notes": []}
_HISTOGRAM: JsonDict = {
    "edges": [-3.0, -2.5],
    "observed": [0.014],
    "fitted": [0.013],
    "normal": [0.01],
    "outside": 2,
}

HISTORY: JsonDict = {
    **_COMMON,
    "dates": ["2026-01-02", "2026-01-05"],
    "in_sample": 1,
    "volatility": {"USD": [0.0041, 0.004], "GBP": [0.0031, 0.003]},
    "pairs": [{"assets": ["USD", "GBP"], "correlation": [0.26, 0.25], "rolling_correlation": [0.31, 0.29]}],
    "largest_eigenvalue": [1.26, 1.25],
    "rolling_window": 60,
}
DIAGNOSTICS: JsonDict = {
    **_COMMON,
    "rows": 1000,
    "findings": ["Correlations move."],
    "constant_correlation": _verdict("engle_sheppard", 19.2, 0.004, "Correlations move."),
    "assets": [
        {
            "asset": "USD",
            "raw": _moments(0.000021, 5.9),
            "standardised": _moments(1.0, 4.4),
            "devolatilized": _moments(1.0, 2.9),
            "tests": [_verdict("arch_lm", 8.1, 0.62, "No clustering of volatility is left.")],
            "conditional_moments": [],
            "quantiles": {
                "probabilities": [0.01],
                "normal": [-2.33],
                "fitted": [-2.55],
                "raw": [-2.7],
                "standardised": [-2.58],
                "devolatilized": [-2.3],
            },
            "histogram": _HISTOGRAM,
            "left_tail": _HISTOGRAM,
        }
    ],
    "pairs": [{"assets": ["USD", "GBP"], "conditional_moments": [], "bekk_distance": None}],
}
NEWS_IMPACT: JsonDict = {
    **_COMMON,
    "shocks": [-2.0, 2.0],
    "curves": [{"asset": "USD", "returns": [-0.008, 0.008], "volatility": [0.0043, 0.0042]}],
    "surfaces": [
        {
            "assets": ["USD", "GBP"],
            "correlation": [[0.31, 0.16], [0.16, 0.31]],
            "hedge_ratio": [[0.41, 0.22], [0.21, 0.41]],
        }
    ],
}
HEDGE: JsonDict = {
    **_COMMON,
    "spot": "USD",
    "futures": "GBP",
    "ratio": 0.33,
    "dates": ["2026-01-02", "2026-01-05"],
    "path": [0.34, 0.33],
    "in_sample": {
        "rows": 1000,
        "hedged": _moments(0.000018, 5.1),
        "naive": _moments(0.000024, 5.5),
        "unhedged": _moments(0.00002, 5.9),
        "reduction_against_unhedged": 0.1,
        "reduction_against_naive": 0.25,
        "test_against_naive": _verdict("against_naive", 4.1, 0.00004, "It hedges better than a ratio of 1."),
    },
    "out_of_sample": None,
    "tests": [],
}
