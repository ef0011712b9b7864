"""Whether DCC can be told from scalar BEKK, and from constant correlation (Caporin and McAleer, 2013)."""

from argparse import Namespace
from itertools import combinations
from statistics import mean

from study import gain, options_for, read, returns_of, run

import densecast

SPECS = {"dcc": "dcc", "bekk": {"dynamics": "scalar_bekk", "targeting": True}, "ccc": "ccc"}


def study(options: Namespace) -> None:
    returns = returns_of(read(options))
    fit = densecast.fit(returns, "dcc")
    print(f"{len(returns)} rows of {len(fit.assets)} assets")
    print(", ".join(f"{name} {fit.parameter(name).value:.4f}" for name in "ab"))

    found = fit.diagnostics(assets=fit.assets[:6], pairs=list(combinations(fit.assets[:6], 2)))
    left = sum(t.name == "arch_lm" and t.outcome == "rejected" for each in found.assets for t in each.tests)
    print(f"ARCH is left in {left} of {len(found.assets)} assets. {found.constant_correlation.verdict}")
    distances = [pair.bekk_distance for pair in found.pairs if pair.bekk_distance]
    if distances:
        print(f"Mean gap from BEKK's correlation: {mean(each.mean_gap for each in distances):.3f}")
        print(f"Largest gap: {max(each.largest_gap for each in distances):.3f}")
        print(f"Mean gap from its own mean: {mean(each.movement for each in distances):.3f}")

    result = densecast.backtest(returns, SPECS, window=len(returns) // 2, refit_every=options.refit_every)
    print(f"\nMean log score over {result.summary.rows} forecasts (Amisano-Giacomini statistic)")
    for other in ("bekk", "ccc"):
        print(f"dcc less {other}: {gain(result, 'joint', 'dcc', other)}")


if __name__ == "__main__":
    parser = options_for(__doc__)
    parser.add_argument("--refit-every", type=int, default=60)
    run(study, parser)
