"""Overlapping the stages of a long job."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def ahead(items: Iterable[T], by: int = 1) -> Iterator[T]:
    """The same items. From now on, another thread makes the next few while the caller is busy."""
    pool, wrapped = ThreadPoolExecutor(1), ((item,) for item in items)
    coming = deque(pool.submit(next, wrapped, None) for _ in range(by))

    def made() -> Iterator[T]:
        try:
            while item := coming.popleft().result():
                coming.append(pool.submit(next, wrapped, None))
                yield item[0]
        finally:
            pool.shutdown(cancel_futures=True)

    return made()


def two_at_a_time(work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """`map`, in order, on two threads, holding no more than three results."""
    with ThreadPoolExecutor(2) as pool:
        running: deque[Future[U]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
