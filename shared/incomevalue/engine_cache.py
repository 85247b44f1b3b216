"""Having the engine compiled before it is needed, by one process however many start at once.

`python -m incomevalue.engine_cache` does it at install.
"""

import fcntl
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from incomevalue.actuarial.valuation import load_engine
from incomevalue.defaults import LOADING_THE_ENGINE
from incomevalue.files.fixed_width import load_loops
from incomevalue.jit.machine_code import CACHE_SETTING, listeners


def prepare_engine(say: Callable[[str], None]) -> None:
    say(LOADING_THE_ENGINE)
    listeners.append(say)
    with ExitStack() as stack:
        with suppress(OSError):  # with no folder to take turns on, each process compiles for itself
            shared = Path(os.environ.get(CACHE_SETTING) or Path(__file__).parent)
            shared.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, folder := os.open(shared, os.O_RDONLY))
            fcntl.flock(folder, fcntl.LOCK_EX)
        load_engine()
        load_loops()
    listeners[:] = [listener for listener in listeners if listener != say]


if __name__ == "__main__":
    prepare_engine(lambda _: None)
