"""MME- and MGC-DECO against normal DECO, in a crisis and in a calm (Niguez and Perote, 2016)."""

from argparse import Namespace

import pandas as pd
from study import gain, options_for, read, returns_of, run, show

import densecast

# Student's t is not in the paper. It is the usual way to get fat tails, and so the one to beat.
NORMAL = {"mean": "ar1", "dynamics": "deco"}
SPECS = {"normal": NORMAL, "mme": "mme-deco", "mgc": "mgc-deco", "t": NORMAL | {"density": "t"}}


def study(options: Namespace) -> None:
    returns = returns_of(read(options))
    if not isinstance(returns.index, pd.DatetimeIndex):
        raise SystemExit("This study needs a file with dates.")
    for name, (start, end) in {"Crisis": options.crisis, "Calm": options.calm}.items():
        window = int((returns.index < start).sum())
        result = densecast.backtest(returns[:end], SPECS, window=window, refit_every=options.refit_every)
        summary, rows = result.summary, {}
        for spec in summary.specs:
            rows[spec.label] = {"mean AIC a row": f"{spec.refits.mean_aic / window:.3f}"}
            if spec.label != "normal":
                rows[spec.label]["joint less normal"] = gain(result, "joint", spec.label, "normal")
                for score in ("marginal", "conditional", "weighted_marginal"):
                    rows[spec.label][score] = tally(result, score, spec.label)
        show(f"{name}: window {window}; {summary.rows} forecasts from {summary.first_date}", rows)
        print("By asset: how many score significantly above / below the normal")
        for other in ("mgc", "t"):
            print(f"mme less {other}, joint: {gain(result, 'joint', 'mme', other)}")


def tally(result: densecast.Backtest, score: str, spec: str) -> str:
    boards = (board for board in result.summary.scores if board.score == score)
    clear = [d.mean for b in boards for d in b.differences if d.spec == spec and d.test.outcome == "rejected"]
    return f"{sum(mean > 0 for mean in clear)} / {sum(mean < 0 for mean in clear)}"


if __name__ == "__main__":
    parser = options_for(__doc__)
    for period, dates in (("crisis", ["2008-07-17", "2010-06-16"]), ("calm", ["2013-03-19", "2015-02-16"])):
        usual = [pd.Timestamp(date) for date in dates]
        parser.add_argument(
            f"--{period}", nargs=2, type=pd.Timestamp, default=usual, metavar=("FIRST", "LAST")
        )
    parser.add_argument("--refit-every", type=int, default=20)
    run(study, parser)
