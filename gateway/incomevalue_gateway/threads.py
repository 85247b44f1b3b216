"""Threads that each do one job again and again, and say what troubles them."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable

import polars as pl

from incomevalue.errors import InputError
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import STUCK
from incomevalue.messaging.service import DRAIN_SECONDS
from incomevalue.messaging.transient import describe, transient_reason

#: Returns the seconds until it must look again even if nothing changes; None if it need not.
Job = Callable[[], float | None]
ANY_ERROR = (Exception, pl.exceptions.PanicException)
RETRY_SECONDS = 0.5
#: A process that uses this share of a core is getting on with something.
_BUSY = 0.15


class Threads:
    """A context manager. The jobs in `woken` are also done whenever `wake` is called."""

    def __init__(self, woken: dict[str, Job], timed: dict[str, Job], stuck_seconds: float) -> None:
        self.stopping, self._stuck_seconds = threading.Event(), stuck_seconds
        self._trouble, self._began = dict[str, str](), dict[str, float]()
        self._bells = {name: threading.Event() for name in woken}
        self._busy = self._looked = time.monotonic()
        self._used = time.process_time()
        jobs = woken | timed | {"progress": self._note_progress}
        self._threads = [
            threading.Thread(target=self._work, args=job, name=job[0], daemon=True) for job in jobs.items()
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

    def wake(self, *only: str) -> None:
        for name in only or self._bells:
            self._bells[name].set()

    def problems(self) -> list[str]:
        """A large book can take any time, so a job is stuck only if the whole process has been idle meanwhile."""
        since = time.monotonic() - self._stuck_seconds
        stuck = [f"{STUCK}: {name}" for name, began in list(self._began.items()) if max(began, self._busy) < since]
        jobs = defaultdict[str, list[str]](list)
        for name, trouble in list(self._trouble.items()):
            jobs[trouble].append(name)
        return [*stuck, *(f"{', '.join(names)}: {trouble}" for trouble, names in jobs.items())]

    def _note_progress(self) -> float:
        now, used = time.monotonic(), time.process_time()
        if used - self._used > _BUSY * (now - self._looked):
            self._busy = now
        self._looked, self._used = now, used
        return 1

    def _work(self, name: str, job: Job) -> None:
        bell = self._bells.get(name)
        while not self.stopping.is_set():
            self._began[name] = time.monotonic()
            try:
                pause = job()
            except ANY_ERROR as error:
                trouble = str(error) if isinstance(error, InputError) else describe(error)
                if self._trouble.get(name) != trouble:
                    log.error(
                        "%s: %s", name, trouble, exc_info=not (isinstance(error, InputError) or transient_reason(error))
                    )
                self._trouble[name] = trouble
                self.stopping.wait(RETRY_SECONDS)
                continue
            finally:
                del self._began[name]
            self._trouble.pop(name, None)
            (bell or self.stopping).wait(pause)
            if bell:
                bell.clear()  # before the job, so that no change during it is missed
