"""Each of the gateway's threads does one job again and again, and keeps its last error for the health check."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable

from incomevalue.errors import InputError
from incomevalue.messaging.broker import DRAIN_SECONDS
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import STUCK
from incomevalue.messaging.transient import describe, transient_reason
from incomevalue_gateway.intake.receive import ANY_ERROR

#: A job returns the seconds after which it must run again even if nothing changes, or None if it need not.
Job = Callable[[], float | None]
#: The pause before a job that has raised an error runs again.
RETRY_SECONDS = 0.5
#: A process that uses this share of a core is making progress.
_BUSY_SHARE = 0.15


class Threads:
    """Runs each job in a thread of its own, for as long as this context manager is entered.

    Every job runs again after the pause that it returns. Those in `woken` also run whenever `wake` is called.
    """

    def __init__(self, woken: dict[str, Job], timed: dict[str, Job], stuck_seconds: float) -> None:
        self.stopping = threading.Event()
        self._stuck_seconds = stuck_seconds
        self._wake_events = {name: threading.Event() for name in woken}
        #: The error message of each job whose last attempt failed.
        self._errors: dict[str, str] = {}
        #: When each job that is running began its present attempt.
        self._running_since: dict[str, float] = {}
        #: When the process's CPU time was last sampled, and what it was then.
        self._sampled_at = time.monotonic()
        self._cpu_seconds = time.process_time()
        self._last_busy_at = self._sampled_at
        jobs = woken | timed | {"progress": self._sample_progress}
        self._threads = [
            threading.Thread(target=self._repeat, args=(name, job), name=name, daemon=True)
            for name, job in jobs.items()
        ]

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self.wake()
        deadline = time.monotonic() + DRAIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def wake(self, *names: str) -> None:
        """Make the jobs of these names run again soon or, with no names, all that can be woken."""
        for name in names or self._wake_events:
            self._wake_events[name].set()

    def problems(self) -> list[str]:
        """Return a line for each job that is stuck, and for each distinct error that jobs are meeting.

        A large book can take any time, so a job is stuck only if the whole process has been idle meanwhile.
        """
        cutoff = time.monotonic() - self._stuck_seconds
        problems = []
        # The dictionaries are copied, since the jobs' threads change them.
        for name, began in list(self._running_since.items()):
            if began < cutoff and self._last_busy_at < cutoff:
                problems.append(f"{STUCK}: {name}")
        jobs_by_error = defaultdict[str, list[str]](list)
        for name, message in list(self._errors.items()):
            jobs_by_error[message].append(name)
        for message, names in jobs_by_error.items():
            problems.append(f"{', '.join(names)}: {message}")
        return problems

    def _sample_progress(self) -> float:
        now = time.monotonic()
        cpu_seconds = time.process_time()
        if cpu_seconds - self._cpu_seconds > _BUSY_SHARE * (now - self._sampled_at):
            self._last_busy_at = now
        self._sampled_at = now
        self._cpu_seconds = cpu_seconds
        return 1

    def _repeat(self, name: str, job: Job) -> None:
        wake_event = self._wake_events.get(name)
        while not self.stopping.is_set():
            self._running_since[name] = time.monotonic()
            try:
                pause = job()
            except ANY_ERROR as error:
                self._record_error(name, error)
                self.stopping.wait(RETRY_SECONDS)
                continue
            finally:
                del self._running_since[name]
            self._errors.pop(name, None)
            if wake_event:
                wake_event.wait(pause)
                wake_event.clear()  # this comes before the job, so that no change during the job is missed
            else:
                self.stopping.wait(pause)

    def _record_error(self, name: str, error: BaseException) -> None:
        """Keep a job's error, and log it unless it repeats the last. Only an unexpected one gets a traceback."""
        message = str(error) if isinstance(error, InputError) else describe(error)
        if self._errors.get(name) != message:
            is_expected = isinstance(error, InputError) or transient_reason(error)
            log.error("%s: %s", name, message, exc_info=not is_expected)
        self._errors[name] = message
