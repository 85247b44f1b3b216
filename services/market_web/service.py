"""The process: a web server, and a thread that follows the public streams."""

import signal
import threading
import time

import uvicorn
from redis import RedisError

from incomevalue.engine_cache import prepare_engine
from incomevalue.messaging.connection import connect
from incomevalue.messaging.history import History
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import start_monitor
from incomevalue.messaging.settings import WebSettings
from incomevalue.messaging.sockets import listen
from incomevalue.messaging.transient import describe
from market_web.application import application

_QUIET_SECONDS, _RETRY_SECONDS = 2, 0.5


class _Follower:
    def __init__(self, history: History) -> None:
        self._history = history
        self.problem: str | None = "starting"

    def note(self, problem: str | None) -> None:
        self.problem = problem

    def follow(self) -> None:
        while True:
            try:
                self._history.refresh()
                self.note(None)
                self._history.await_news(_QUIET_SECONDS)
            except RedisError as error:
                if self.problem != (problem := f"cannot read the public streams: {describe(error)}"):
                    log.error(problem)
                self.note(problem)
                time.sleep(_RETRY_SECONDS)


def serve(settings: WebSettings) -> None:
    history = History(connect(settings.redis_url.get_secret_value()))
    listener = listen(settings.http_host, settings.http_port, "HTTP")
    follower = _Follower(history)
    start_monitor(settings, lambda: [follower.problem] if follower.problem else [])
    prepare_engine(follower.note)  # for the calculator
    threading.Thread(target=follower.follow, daemon=True).start()
    config = uvicorn.Config(
        application(history, is_following=lambda: not follower.problem),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=1,
        limit_concurrency=900,
    )
    for number in (signal.SIGTERM, signal.SIGINT):  # uvicorn raises it again once it has stopped
        signal.signal(number, signal.SIG_IGN)
    uvicorn.Server(config).run([listener])
