"""Killing a process that is alive but stuck, so that it is started again."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from incomevalue.messaging.monitor import STUCK
from incomevalue_cli.launch.processes import Child

#: Gives what a process says of its health, or nothing if it does not answer within PROBE_SECONDS.
Probe = Callable[[], str]
PROBE_SECONDS, _MOST_SILENT_SECONDS = 2, 60


@contextmanager
def watching(
    watched: Sequence[tuple[Child, Probe]], stuck_seconds: float, say: Callable[[str], None]
) -> Iterator[None]:
    """Silence is counted in probes and not by the clock, so a machine that was asleep kills nothing on waking."""
    stop, patience = threading.Event(), max(min(stuck_seconds, _MOST_SILENT_SECONDS) // (2 * PROBE_SECONDS), 3)

    def watch(child: Child, probe: Probe) -> None:
        silent = Counter[int]()
        while not stop.wait(PROBE_SECONDS):
            process, said = child.process, probe()
            silent = Counter({process.pid: 0 if said else silent[process.pid] + 1})
            stuck = [line for line in said.splitlines() if line.startswith(STUCK)]
            if (stuck or silent[process.pid] >= patience) and process.poll() is None and not stop.is_set():
                say(f"{child.name} {f'is {stuck[0]}' if stuck else 'does not answer'}; killing it")
                process.kill()

    for pair in watched:
        threading.Thread(target=watch, args=pair, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
