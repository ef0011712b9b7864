"""`densecast forecast` on the demo file, against importing the libraries that it rests on."""

import subprocess
import sys
from pathlib import Path

from benchmarks.common import best_seconds, ms, print_table
from densecast_service.demo import PRICES


def main() -> None:
    commands = (
        [str(Path(sys.executable).with_name("densecast")), "forecast", str(PRICES)],
        [sys.executable, "-c", "import numpy, pandas, scipy, numba"],
    )
    own, imports = best_seconds(
        *(lambda c=command: subprocess.run(c, check=True, capture_output=True) for command in commands),
        budget=10,
    )
    print_table(
        ["densecast forecast", "the imports", "ratio"], [(ms(own), ms(imports), f"{own / imports:.2f}")]
    )
