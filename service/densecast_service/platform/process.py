"""What the API and a worker both do as they start."""

import gc
import logging
import time
from typing import Literal

from densecast.compilation import is_warm, warm_up
from threadpoolctl import threadpool_limits

_log = logging.getLogger(__name__)


def start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s [%(process)d] %(message)s")
    logging.getLogger("densecast_service").setLevel(logging.INFO)


def load_kernels(stage: Literal["fit", "serve"]) -> None:
    started, compiling = time.monotonic(), not is_warm(stage)
    if compiling:
        _log.info("Compiling the kernels that %s models. Later starts load them from disk.", stage)
    warm_up(stage)
    if compiling:
        _log.info("Compiled the kernels that %s models in %.0f s.", stage, time.monotonic() - started)
    # BLAS threads would crowd out other processes, and their number would change the last digits.
    threadpool_limits(1, user_api="blas")
    # Otherwise each full collection walks every object of the libraries, and stalls requests for 50 ms.
    gc.collect()
    gc.freeze()
