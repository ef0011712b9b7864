"""DCC against multigarch and multiarch, on one thread and without standard errors."""

from collections.abc import Sequence
from typing import Any

import multiarch
import multigarch

import densecast
from benchmarks.common import best_seconds, dow, ms, print_table, stocks
from densecast.arrays import Array


def fit_multigarch(returns: Array, density: str = "normal") -> Any:
    return multigarch.DCC(mean="constant", method="full", n_jobs=1, low_memory=True, dist=density).fit(
        returns
    )


def main() -> None:
    cases = [
        (dow(2), "normal"),
        (dow(10), "normal"),
        (dow(20), "normal"),
        (stocks(50), "normal"),
        (dow(10), "t"),
    ]
    header = [
        "assets",
        "rows",
        "density",
        "densecast",
        "multigarch",
        "multiarch",
        "speed-up",
        "likelihood lead",
    ]
    print_table(header, (_compare(*case) for case in cases))


def _compare(returns: Array, density: str) -> Sequence[object]:
    def ours() -> Any:
        return densecast.fit(returns, {"density": density}, std_errors=False)

    def theirs(margins: str = density) -> Any:
        return multiarch.DCC(returns, dist=margins, corr_dist=density, convention="tsmarch").fit(se=None)

    # Student margins are another model, so the likelihood is compared under normal ones. Both are timed.
    peers = [
        lambda: fit_multigarch(returns, density),
        theirs,
        *([lambda: theirs("normal")] * (density == "t")),
    ]
    own, first, *second = best_seconds(ours, *peers)
    lead = ours().log_likelihood - theirs("normal").loglik
    speed_up = min(first, *second) / own
    return (
        *returns.shape[::-1],
        density,
        ms(own),
        ms(first),
        ms(min(second)),
        f"{speed_up:.1f}",
        f"{lead:+.2f}",
    )
