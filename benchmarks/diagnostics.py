"""How often each diagnostic test rejects at 5%, under its null and under a plainly wrong model."""

from benchmarks.common import print_table
from tests.diagnostics.worlds import rates

SIZE_SAMPLES, POWER_SAMPLES = 400, 40

# The tests, a world in which their null holds, and one in which it does not.
STUDIES = [
    (["ljung_box", "jarque_bera"], "right", "serial and fat"),
    (["arch_lm"], "right", "fast volatility"),
    (["igarch"], "integrated", "serial and fat"),
    (["constant_correlation"], "right", "fast correlation"),
    ([f"variance indicator_{k}" for k in (9, 11, 13, 14)], "right, Student DCC", "leverage"),
    ([f"covariance indicator_{k}" for k in range(1, 9)], "right, Student DCC", "fast correlation"),
    ([f"covariance indicator_{k}" for k in range(9, 13)], "right, Student DCC", "correlation by sign"),
    (["adf"], "apart", "anchored"),
    (["johansen_none"], "apart", "together"),
    (["johansen_at_most_one"], "together", "anchored"),
    (["hedge_against_naive"], "equal hedges", "better hedge"),
]


def main() -> None:
    rows = (
        [
            name,
            null,
            f"{rates(null, SIZE_SAMPLES)[name]:.1%}",
            wrong,
            f"{rates(wrong, POWER_SAMPLES)[name]:.0%}",
        ]
        for names, null, wrong in STUDIES
        for name in names
    )
    print_table(["test", "null", "rejected", "wrong model", "rejected"], rows)
