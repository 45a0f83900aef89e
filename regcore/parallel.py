"""One thread budget for kernels and BLAS.

Kernels are serial and release the GIL; a pool runs them over ranges. numba's own `parallel=True`
can abort or hang when it is called from dask's threads.
"""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any

from threadpoolctl import ThreadpoolController

from regcore.errors import InputError

_budget: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    return _budget.get() or available_cores()


@functools.cache
def _native_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  The controller sees only libraries that are loaded.

    return ThreadpoolController()


@contextlib.contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run kernels on `count` threads; `None` keeps the enclosing budget, or takes every core.

    BLAS stays on one thread, because its sums depend on how it splits them.
    """
    if count is not None and count < 1:
        raise InputError(f"threads must be at least 1, not {count}")
    token = _budget.set(count or _budget.get())
    try:
        with _native_pools().limit(limits=1):
            yield
    finally:
        _budget.reset(token)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by the process too, since a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(threads, "regflow", initializer=_budget.set, initargs=(1,))


def run_ranges(kernel: Callable[..., object], count: int, *args: Any, grain: int = 1) -> None:
    """Call `kernel(*args, start, stop)` over ranges that cover `range(count)`, in parallel.

    The ranges depend on the number of threads, so a kernel's result for an item must not depend
    on its range: store partial sums per item and add them afterwards. No range is shorter than
    `grain` items, which keeps small jobs on the calling thread.
    """
    threads = thread_count()
    parts = min(threads, count // max(grain, 1))
    if parts <= 1:
        kernel(*args, 0, count)
        return
    first, *others = itertools.pairwise(count * part // parts for part in range(parts + 1))
    pool = _pool(threads - 1, os.getpid())
    futures = [pool.submit(kernel, *args, *bounds) for bounds in others]
    token = _budget.set(1)
    try:
        kernel(*args, *first)
    finally:
        _budget.reset(token)
        wait(futures)
    for future in futures:
        future.result()
