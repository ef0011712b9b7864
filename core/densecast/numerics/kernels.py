"""How kernels are compiled, and where their machine code is kept."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs

# Numba's dispatchers accept values (such as Lanes) that exist only in compiled code.
Kernel = Callable[..., Any]
_numba: Any = numba  # its type hints leave out the options and settings used here
Function = TypeVar("Function", bound=Kernel)


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and keep the result on disk.

    Kernels release the GIL, so that a worker's heartbeat goes on. There is no `fastmath`: a NaN or an
    infinity is how a likelihood says that its parameters are out of bounds.
    """
    # Numba reads this setting while it decorates. Restoring it leaves the caller's own functions alone.
    configured = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(cache_directory())
    try:
        compiled: Kernel = _numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(
            function
        )
    finally:
        _numba.config.CACHE_DIR = configured
    return compiled


def subroutine(function: Function) -> Function:
    """Compile a piece that only kernels call. Having no Python entry, it compiles much faster.

    LLVM must inline it. A call would reach its own machine code in the process that compiled it, and the
    kernel's copy in one that loaded the cache. These may fuse other products, and so round differently.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled: Function = _numba.njit(error_model="numpy", forceinline=True, **options)(function)
    return compiled


def inlined(function: Function) -> Function:
    """A subroutine of an inner loop, which numba itself inlines, so that arrays cost nothing to pass."""
    compiled: Function = _numba.njit(error_model="numpy", inline="always")(function)
    return compiled


@cache
def cache_directory() -> Path:
    """A writable folder for this exact set of kernels.

    Numba notices an edit to a kernel's own file but not to a callee's, and would then run the old code.
    So the folder is named after all of the core's source.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("densecast")
    directory = Path(root) / f"kernels-{_fingerprint()}"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        # Numba unpickles what it finds there, so a guessable folder in the shared /tmp will not do.
        directory = Path(tempfile.mkdtemp(prefix="densecast-kernels-"))
        atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return directory


def _fingerprint() -> str:
    package = Path(__file__).resolve().parents[1]
    digest = hashlib.sha256(f"{package} {sys.version} {numba.__version__}".encode())
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
