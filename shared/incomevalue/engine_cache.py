"""Having the engine compiled before it is needed, by one process however many start at once.

`python -m incomevalue.engine_cache` does it at install.
"""

import fcntl
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress

from incomevalue.actuarial.engine import value_book
from incomevalue.actuarial.valuation import load_engine
from incomevalue.defaults import LOADING_THE_ENGINE


def prepare_engine(say: Callable[[str], None]) -> None:
    say(LOADING_THE_ENGINE)
    with ExitStack() as stack:
        with suppress(OSError, TypeError):  # with no folder to cache in, each process compiles for itself
            folder = os.open(value_book.stats.cache_path, os.O_RDONLY)  # type: ignore[attr-defined]
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
        load_engine(say)


if __name__ == "__main__":
    prepare_engine(lambda _: None)
