"""The settings for a running gateway, which must not act on a file that is half written."""

import threading
import time

from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.settings import Config


class SettledConfig:
    """Like an upload, a changed settings file counts once it has stayed the same for `settle_seconds`."""

    def __init__(self, home: Home) -> None:
        self._home, self._lock = home, threading.Lock()
        self._settled = home.config()
        self._seen, self._since = self._settled.written, time.monotonic()

    def current(self) -> Config | None:
        """Return None while a change has yet to settle. Work then waits, so none is done on the old settings."""
        with self._lock:
            config = self._home.config()
            if config.written != self._seen:
                self._seen, self._since = config.written, time.monotonic()
            has_changed = self._settled.written not in (b"", config.written)
            if has_changed and time.monotonic() - self._since < self._settled.settle_seconds:
                return None
            self._settled = config
            return config

    def last_settled(self) -> Config:
        """This is for work that cannot wait."""
        return self.current() or self._settled
