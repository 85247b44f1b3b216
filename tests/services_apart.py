"""The services as separate processes, each under its own Redis user, which a test starts and stops one by one."""

import json
import subprocess
from contextlib import ExitStack, contextmanager

from incomevalue.messaging.access import USERS
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import BUILDER, PUBLIC
from incomevalue_cli.launch.embedded_redis import redis_command
from tests.quoting import table
from tests.running import COMMAND, answers, environment, free_port, is_healthy, process, until

PASSWORD = "made-up"


class Apart:
    def __init__(self, folder, stack):
        self.folder, self.home, self._stack = folder, folder / "home", stack
        self.port, self.http_port, self.running = free_port(), free_port(), {}
        self.redis = connect(self.url("operator"))

    def url(self, user):
        return f"redis://{user}:{PASSWORD}@127.0.0.1:{self.port}"

    def start_redis(self, data=None):
        """With no `data`, it starts empty."""
        data = data or self.folder / f"redis-{free_port()}"
        command = redis_command(data, "127.0.0.1", self.port, dict.fromkeys(USERS, PASSWORD))
        self._server = self._stack.enter_context(process(command, stdout=subprocess.DEVNULL))
        until(lambda: answers(self.url("operator")))

    def lose_all_data(self):
        self._server.kill()
        self._server.wait()
        self.start_redis()

    def launch(self, service, home=True, **settings):
        """Start a service, on the usual home if `home` is True, and do not wait for it."""
        port, words = free_port(), [COMMAND, "serve", service]
        if home:
            words += ["--home", self.home if home is True else home]
        if service == "market-web":
            words += ["--port", self.http_port]
        url = self.url("subscriber" if service == "market-web" else service)
        settings = environment(redis_url=url, monitor_port=port, claim_seconds=2, **settings)
        log = self.folder / f"{service}-{port}.log"
        child = self._stack.enter_context(process(words, env=settings, stderr=self._stack.enter_context(log.open("w"))))
        child.monitor_port, child.said = port, log.read_text
        return child

    def start(self, *services, home=True, **settings):
        started = {service: self.launch(service, home, **settings) for service in services}
        for child in started.values():
            until(lambda child=child: child.poll() is not None or is_healthy(child.monitor_port))
            assert child.poll() is None, child.said()
        self.running |= started

    def stop(self, *services):
        stopping = [self.running.pop(service) for service in services]
        for child in stopping:
            child.terminate()
        assert [child.wait(60) for child in stopping] == [0] * len(stopping)

    def send_json(self, rows):
        quotes = json.loads(table(rows).write_json())
        return connect(self.url("quoter")).xadd("inbound.quotes", {"json": json.dumps({"quotes": quotes})}).decode()

    def public(self):
        """Every public stream's entries, with their ids."""
        return {stream: self.redis.xrange(stream) for stream in PUBLIC.values()}

    def published(self, stream, **fields):
        values = [json.loads(entry[b"json"]) for _, entry in self.redis.xrange(stream)]
        return [value for value in values if fields.items() <= value.items()]

    def pay(self, day):
        """The revisions of the PAY index on a day, which is twelve times the monthly income for $100,000."""
        found = self.published("public.index", index="pay-male-70", date=str(day))
        return [(value["revision"], value["value_pct"]) for value in found]

    def is_idle(self):
        streams = ["work.market", "inbound.quotes", "work.quotes", "work.prices", "work.fits"]
        if BUILDER in self.running:
            streams.append("work.panels")
        transaction = self.redis.pipeline()
        for stream in streams:
            transaction.xlen(stream)
        return not any(transaction.execute())


@contextmanager
def apart(folder, data=None):
    """Give a Redis with the deployed users, and no service running."""
    with ExitStack() as stack:
        system = Apart(folder, stack)
        system.start_redis(data)
        yield system
