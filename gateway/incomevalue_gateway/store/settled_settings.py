"""A running gateway gets its settings here, since it must not act on a file that is half written."""

import threading
import time

from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.settings import Config


class SettledConfig:
    """Gives the settings. Like an upload, a changed file counts once it has stayed the same for `settle_seconds`."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._lock = threading.Lock()
        self._settled = home.config()
        #: The content that the file had when it was last read, and the time at which it was first seen with that.
        self._last_content = self._settled.file_content
        self._unchanged_since = time.monotonic()

    def current(self) -> Config | None:
        """Return the settings, or None while a change has yet to settle.

        Work then waits, so that none is done on the old settings. A home's first settings count at once.
        """
        with self._lock:
            config = self._home.config()
            if config.file_content != self._last_content:
                self._last_content = config.file_content
                self._unchanged_since = time.monotonic()
            has_changed = self._settled.file_content not in (b"", config.file_content)
            if has_changed and time.monotonic() - self._unchanged_since < self._settled.settle_seconds:
                return None
            self._settled = config
            return config

    def last_settled(self) -> Config:
        """Return the last settings that settled, for work that cannot wait."""
        return self.current() or self._settled
