"""Overlapping the stages of a long job."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import polars as pl

T = TypeVar("T")
U = TypeVar("U")
#: One for each core, as polars counts them or POLARS_MAX_THREADS says; but each holds a part of a book in memory.
THREADS = min(max(pl.thread_pool_size(), 2), 6)


def ahead(items: Iterable[T]) -> Iterator[T]:
    """The same items. From now on, another thread makes the next while the caller is busy."""
    pool, wrapped = ThreadPoolExecutor(1), ((item,) for item in items)
    first = pool.submit(next, wrapped, None)

    def made() -> Iterator[T]:
        coming = first
        try:
            while item := coming.result():
                coming = pool.submit(next, wrapped, None)
                yield item[0]
        finally:
            pool.shutdown(cancel_futures=True)

    return made()


def in_parallel(work: Callable[[T], U], items: Iterable[T], threads: int = THREADS) -> Iterator[U]:
    """`map`, in order, holding no more than one result besides those being made."""
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[U]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
