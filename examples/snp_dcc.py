"""SNP against normal DCC, by log score out of sample (Del Brio, Niguez and Perote, 2010)."""

from argparse import Namespace

from study import gain, options_for, read, returns_of, run, show

import densecast

# Student's t is not in the paper. It is the usual way to get fat tails, and so the one to beat.
SPECS = {density: {"mean": "ar1", "density": density} for density in ("normal", "snp", "t")}


def study(options: Namespace) -> None:
    returns = returns_of(read(options))
    window = len(returns) - options.forecasts
    result = densecast.backtest(
        returns, SPECS, window=window, refit_every=options.refit_every, levels=[0.95, 0.99]
    )
    summary = result.summary
    print(f"Window {window}; {summary.rows} forecasts, {summary.first_date} to {summary.last_date}")

    rules = [("joint", None), *((kind, a) for kind in ("marginal", "conditional") for a in summary.assets)]
    show(
        "Mean log score less the normal's (Amisano-Giacomini statistic)",
        {
            f"{score} {asset or ''}": {
                spec: gain(result, score, spec, "normal", asset) for spec in ("snp", "t")
            }
            for score, asset in rules[: 1 + len(summary.assets) * min(len(summary.assets), 2)]
        },
    )
    print(f"snp less t, joint: {gain(result, 'joint', 'snp', 't')}")
    show(
        "Fit, and breaches of the equal-weighted VaR",
        {
            spec.label: {"mean AIC a row": f"{spec.refits.mean_aic / window:.3f}"}
            | {f"{each.level} ({each.due:.0f} due)": each.breaches for each in spec.portfolios[0].levels}
            for spec in summary.specs
        },
    )
    for each in summary.likelihood_ratios:
        print(f"Likelihood ratio, {each.spec} against {each.restricted}: {each.test.statistic:.1f}")


if __name__ == "__main__":
    parser = options_for(__doc__)
    parser.add_argument("--forecasts", type=int, default=1000, help="how many of the last rows to forecast")
    parser.add_argument("--refit-every", type=int, default=5)
    run(study, parser)
