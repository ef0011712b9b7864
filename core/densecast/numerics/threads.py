"""Spread work over threads without changing its result."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """Like `map`: results come in order, and only a few items are held at a time."""
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            # The context carries numpy's error settings.
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """A limit of one BLAS thread, which any number of threads may hold at once.

    Were each to put back what it found, one that found another's limit would leave it in place for good.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._shared: dict[Any, int] = {}  # the host's counts, for the last holder to put back

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            counts = {library: library.get_num_threads() or 1 for library in _blas().lib_controllers}
            own = {library: count for library, count in counts.items() if count > 1}
            _set_threads(dict.fromkeys(own, 1))
            self._shared |= {library: own.pop(library) for library in list(own) if _is_shared(library)}
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    own, self._shared = own | self._shared, {}
                _set_threads(own)


def _is_shared(library: Any) -> bool:
    """Whether its limit is known to be the whole process's. MKL's and OpenMP's may be one thread's."""
    return bool(library.internal_api == "openblas" and library.threading_layer != "openmp")


def _set_threads(counts: Mapping[Any, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    if counts:
        # threadpoolctl ignores all threads but the one that set a shared limit, until that one ends a block.
        with _blas().limit():
            pass


_LIMIT = _BlasLimit()


def one_blas_thread() -> AbstractContextManager[object]:
    """More gain nothing at these sizes, and change the last bits from one machine to the next."""
    return _LIMIT.hold()


def on_one_blas_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with one_blas_thread():
            return function(*arguments, **options)

    return limited
