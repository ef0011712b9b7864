"""The t-DCC's 99% VaR through 2008, on weekly rows (Pesaran and Pesaran, 2010)."""

from argparse import Namespace

import pandas as pd
from study import options_for, read, returns_of, run, show

import densecast

T_DCC = densecast.PRESETS["t-dcc"].to_dict()
SPECS = {
    "t-dcc": T_DCC,
    "integrated": T_DCC | {"volatility": "igarch", "targeting": False},
    "normal": T_DCC | {"density": "normal"},
    "default": "default",
}


def study(options: Namespace) -> None:
    returns = returns_of(read(options))
    if not isinstance(returns.index, pd.DatetimeIndex):
        raise SystemExit("This study needs a file with dates.")
    weekly = returns.resample("W-FRI").sum(min_count=1).dropna()
    before = weekly[weekly.index < options.start]
    describe(before)
    for refit_every in (None, 13):
        result = densecast.backtest(
            weekly, SPECS, window=len(before), expanding=True, refit_every=refit_every, levels=[0.99]
        )
        rows = {}
        for spec in result.summary.specs:
            held, series = spec.portfolios[0], result.series(spec.label).to_frame()
            tests = {test.name: test for test in (*held.pit.tests, *held.levels[0].tests)}
            breached = series.index[series["return"] < -series["var_0.99"]]
            rows[spec.label] = {
                "KS p": tests["kolmogorov_smirnov"].p_value,
                "LM p": tests["serial_correlation"].p_value,
                "z": tests["z"].statistic,
                "weeks breached": " ".join(str(week)[:10] for week in breached),
            }
        refits = f"refitted every {refit_every}" if refit_every else "never refitted"
        show(f"Equal weights: {result.summary.rows} weeks, {refits}", rows)


def describe(weekly: pd.DataFrame) -> None:
    fit, normal = (densecast.fit(weekly, SPECS[label], std_errors=False) for label in ("t-dcc", "normal"))
    print(f"{len(weekly)} weeks of {len(fit.assets)} assets; converged: {fit.converged}")
    print(", ".join(f"{name} {fit.parameter(name).value:.4f}" for name in ("nu", "a", "b")))
    print(f"Log likelihood less the normal's: {fit.log_likelihood - normal.log_likelihood:.1f}")
    assets = [fit.diagnostics(assets=[name]).assets[0] for name in fit.assets]
    for kind in ("raw", "devolatilized"):
        kurtoses = [getattr(asset, kind).kurtosis for asset in assets]
        print(f"Kurtosis, {kind}: {min(kurtoses):.2f} to {max(kurtoses):.2f}")
    fading = sum(test.name == "igarch" and test.outcome == "rejected" for a in assets for test in a.tests)
    print(f"IGARCH is rejected for {fading} of {len(assets)} assets")


if __name__ == "__main__":
    parser = options_for(__doc__)
    parser.add_argument("--start", type=pd.Timestamp, default="2008-01-01", help="the first date to forecast")
    run(study, parser)
