"""Using all cores from threads, for work whose kernels release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are small: BLAS threads only get in the way, and change the last digits."""
    return _controller().limit(limits=1, user_api="blas")


def map_threads[T, R](function: Callable[[T], R], items: Iterable[T], most: int = 8) -> list[R]:
    """Results in the order of the items."""
    with one_blas_thread():
        pool = ThreadPoolExecutor(min(available_cores(), most))
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
