"""Overlapping the stages of a long job."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def ahead(items: Iterable[T]) -> Iterator[T]:
    """The same items, with the next being made in another thread while the caller works on this one."""
    wrapped = ((item,) for item in items)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, wrapped, None)
        while made := coming.result():
            coming = pool.submit(next, wrapped, None)
            yield made[0]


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
