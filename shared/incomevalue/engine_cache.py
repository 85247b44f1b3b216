"""Compiles the engine before it is needed. However many processes start at once, only one of them compiles.

`python -m incomevalue.engine_cache` does this at install.
"""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from incomevalue.actuarial.valuation import load_engine
from incomevalue.defaults import LOADING_THE_ENGINE
from incomevalue.files.fixed_width import load_record_writer
from incomevalue.jit.machine_code import CACHE_VARIABLE, compile_listeners


def prepare_engine(say: Callable[[str], None]) -> None:
    """Load all the compiled code. `say` is told that it is loading and, if it has to be compiled first, that too."""
    say(LOADING_THE_ENGINE)
    compile_listeners.append(say)
    with _cache_lock():
        load_engine()
        load_record_writer()
    if say in compile_listeners:  # It is still there if nothing was compiled.
        compile_listeners.remove(say)


@contextmanager
def _cache_lock() -> Iterator[None]:
    """Lock a folder that the processes share. If none can be locked, go on, and each process compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError):
            folder = Path(os.environ.get(CACHE_VARIABLE) or Path(__file__).parent)
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


if __name__ == "__main__":
    prepare_engine(lambda _: None)
