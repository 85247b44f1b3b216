"""market-web's process runs a web server, and a thread that follows the public streams."""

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

_BLOCK_SECONDS = 2
_RETRY_SECONDS = 0.5


class _Follower:
    """This keeps the history up to date, and knows what `/health` should say."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.problem: str | None = "starting"

    def set_problem(self, problem: str | None) -> None:
        self.problem = problem

    def problems(self) -> list[str]:
        problem = self.problem  # read once, since another thread sets it
        return [problem] if problem else []

    def follow(self) -> None:
        while True:
            try:
                self._history.refresh()
                self.problem = None
                self._history.await_news(_BLOCK_SECONDS)
            except RedisError as error:
                problem = f"cannot read the public streams: {describe(error)}"
                if problem != self.problem:
                    log.error(problem)
                self.problem = problem
                time.sleep(_RETRY_SECONDS)


def serve(settings: WebSettings) -> None:
    """Serve HTTP until SIGTERM or SIGINT."""
    history = History(connect(settings.redis_url.get_secret_value()))
    listener = listen(settings.http_host, settings.http_port, "HTTP")
    follower = _Follower(history)
    start_monitor(settings, follower.problems)
    prepare_engine(follower.set_problem)  # for the calculator
    threading.Thread(target=follower.follow, daemon=True).start()
    config = uvicorn.Config(
        application(history, is_following=lambda: not follower.problem),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=1,
        limit_concurrency=900,
    )
    # uvicorn handles these signals, but raises them again once it has stopped, which would spoil the exit status.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    uvicorn.Server(config).run([listener])
