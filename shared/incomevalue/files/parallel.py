"""Overlaps the stages of a long job, with threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import polars as pl

T = TypeVar("T")
U = TypeVar("U")
#: The number of threads: one for each core, as polars counts them or POLARS_MAX_THREADS says. There are at most six,
#: since each holds a part of a book in memory.
THREADS = min(max(pl.thread_pool_size(), 2), 6)


def prefetch(items: Iterable[T]) -> Iterator[T]:
    """Return the same items, but have another thread make the next one while the caller is busy.

    Work on the first item starts with this call, and does not wait until the result is iterated.
    """
    pool = ThreadPoolExecutor(1)
    boxed_items = ((item,) for item in items)  # so that None can only mean the end
    first = pool.submit(next, boxed_items, None)

    def results() -> Iterator[T]:
        upcoming = first
        try:
            while box := upcoming.result():
                upcoming = pool.submit(next, boxed_items, None)
                yield box[0]
        finally:
            pool.shutdown(cancel_futures=True)

    return results()


def in_parallel(work: Callable[[T], U], items: Iterable[T], threads: int = THREADS) -> Iterator[U]:
    """Yield the result of `work` for each item, in order. At most one result is held besides those being made."""
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[U]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
