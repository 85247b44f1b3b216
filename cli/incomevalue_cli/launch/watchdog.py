"""The watchdog kills a process that is alive but stuck, so that it is started again."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from incomevalue.messaging.monitor import STUCK
from incomevalue_cli.launch.processes import Child

#: A function that returns what a process says of its health, or "" if it does not answer within PROBE_SECONDS.
Probe = Callable[[], str]
PROBE_SECONDS = 2
_MOST_SILENT_SECONDS = 60
_LEAST_SILENT_PROBES = 3


@contextmanager
def watching(
    watched: Sequence[tuple[Child, Probe]], stuck_seconds: float, say: Callable[[str], None]
) -> Iterator[None]:
    """Probe each child from a thread of its own, and kill one that says it is stuck or that stays silent.

    Silence is counted in probes and not by the clock, so a machine that was asleep kills nothing on waking.
    """
    stop = threading.Event()
    seconds_per_silent_probe = 2 * PROBE_SECONDS  # the pause before it, and then its timeout
    silent_seconds = min(stuck_seconds, _MOST_SILENT_SECONDS)
    most_silent_probes = max(silent_seconds // seconds_per_silent_probe, _LEAST_SILENT_PROBES)

    def watch(child: Child, probe: Probe) -> None:
        process = child.process
        silent_probes = 0
        while not stop.wait(PROBE_SECONDS):
            # The process is noted before the probe, so that its replacement is never killed for its silence.
            if child.process is not process:
                process = child.process
                silent_probes = 0
            reply = probe()
            silent_probes = 0 if reply else silent_probes + 1
            stuck_lines = [line for line in reply.splitlines() if line.startswith(STUCK)]
            if stuck_lines:
                problem = f"is {stuck_lines[0]}"
            elif silent_probes >= most_silent_probes:
                problem = "does not answer"
            else:
                continue
            if process.poll() is None and not stop.is_set():
                say(f"{child.name} {problem}; killing it")
                process.kill()

    for child, probe in watched:
        threading.Thread(target=watch, args=(child, probe), daemon=True).start()
    try:
        yield
    finally:
        stop.set()
