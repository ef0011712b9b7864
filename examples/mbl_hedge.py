"""Hedging by MBL-GARCH against DCC, CCC and a ratio of 1 (Storti, 2006). Give a spot, then its futures."""

from argparse import Namespace

from study import options_for, read, returns_of, run, show

import densecast


def study(options: Namespace) -> None:
    table = read(options)
    if len(table.assets) != 2:
        raise SystemExit("Choose a spot and its futures with --assets.")
    mean = "vecm" if table.kind == "prices" else "constant"
    specs = {name: {"mean": mean, "dynamics": name} for name in ("mbl_garch", "dcc", "ccc")}
    fits = {name: densecast.fit(table, spec) for name, spec in specs.items()}
    hedges = {name: fit.hedge(*table.assets) for name, fit in fits.items()}
    for test in hedges["mbl_garch"].tests:
        print(
            f"{test.verdict} ({test.name}, p = {test.p_value:.3f})"
            if test.p_value is not None
            else test.verdict
        )
    for asset in table.assets:
        asymmetry = fits["mbl_garch"].parameter("q_u1_h1", f"{asset},{asset}")
        z = f"{asymmetry.value / asymmetry.std_error:.1f}" if asymmetry.std_error else "unknown"
        print(f"MBL's asymmetry in the variance of {asset}: {asymmetry.value:.4f} (z {z})")
    print(f"Converged: {', '.join(name for name, fit in fits.items() if fit.converged)}")
    report("In sample, as in the paper", {name: hedge.in_sample for name, hedge in hedges.items()})

    frame = table.to_frame()
    split = 2 * len(frame) // 3
    early = densecast.read_table(frame.iloc[:split], kind=table.kind)
    later = returns_of(table).iloc[split - len(frame) :]
    fits = {name: densecast.fit(early, spec, std_errors=False).append(later) for name, spec in specs.items()}
    report(
        "Out of sample: the last third",
        {n: fit.hedge(*table.assets).out_of_sample for n, fit in fits.items()},
    )


def report(title: str, results: dict) -> None:
    first = next(iter(results.values()))
    rows = {
        "ratio of 1": {
            "% off unhedged": 100 * (1 - first.naive.variance / first.unhedged.variance),
            "skewness": first.naive.skewness,
            "kurtosis": first.naive.kurtosis,
        }
    }
    for name, each in results.items():
        rows[name] = {
            "% off unhedged": 100 * each.reduction_against_unhedged,
            "skewness": each.hedged.skewness,
            "kurtosis": each.hedged.kurtosis,
            "% off ratio of 1": 100 * each.reduction_against_naive,
            "p": each.test_against_naive.p_value,
        }
    show(f"{title}, {first.rows} rows: the hedged return, and the cut in its variance", rows)


if __name__ == "__main__":
    run(study, options_for(__doc__))
