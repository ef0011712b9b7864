"""Run the named benchmarks, or all of them. Each prints Markdown tables."""

import os
import sys
from importlib import import_module

NAMES = (
    "peers",
    "costs",
    "large",
    "wide",
    "weights",
    "start_up",
    "tables",
    "reads",
    "fairness",
    "growth",
    "questions",
    "refits",
    "workers",
    "capacity",
    "recovery",
    "soak",
    "convergence",
    "coverage",
    "mbl_design",
    "diagnostics",
    "rejections",
    "outliers",
    "suspects",
    "quality",
    "horizons",
    "universes",
    "ragged",
    "conditional",
)

if __name__ == "__main__":
    # One thread for the peers too. This must be set before numpy and numba load.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}\n", flush=True)
        try:
            import_module(f"benchmarks.{name}").main()
        except FileNotFoundError as error:
            print(f"Skipped: it needs {error.filename}.")
