"""200 subscribers to the server-sent events, one of them stalled, while a history is published."""

import asyncio
import socket
from contextlib import suppress
from datetime import date, timedelta

import httpx
import psutil

from benchmarks.measuring import MB, command, report
from incomevalue_cli.demo.quotes import made_up_market
from tests.running import up

SUBSCRIBERS, DATES = 200, 1000


def run(folder):
    for name, table in zip(
        ("quotes", "yields"), made_up_market([date(2011, 1, 3) + timedelta(n) for n in range(DATES)]), strict=True
    ):
        table.write_csv(folder / f"{name}.csv")
    growth = {}
    for count in (1, SUBSCRIBERS):
        with up(folder / f"home-{count}") as system:
            growth[count], missed, published = asyncio.run(asyncio.wait_for(publish_to(count, system, folder), 600))
    report(f"{published:,} events to {SUBSCRIBERS} subscribers: those who missed or repeated one", missed, at_most=0)
    report("market-web's memory grows, with one subscriber, by", growth[1], "MB")
    report(f"and with {SUBSCRIBERS}, by", growth[SUBSCRIBERS], "MB")


class Subscriber:
    def __init__(self, address, wake):
        self.address, self.wake = address, wake
        self.last_id, self.received, self.different = None, 0, set()

    async def listen(self):
        """With `wake`, it reads nothing until that is set; if it is cut off meanwhile, it resumes."""
        small_buffer = [(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)] if self.wake else []
        transport = httpx.AsyncHTTPTransport(verify=False, socket_options=small_buffer)
        async with httpx.AsyncClient(transport=transport, timeout=None) as client:
            while True:
                headers, rest = {"Last-Event-ID": self.last_id} if self.last_id else {}, b""
                with suppress(httpx.TransportError):
                    async with client.stream("GET", f"{self.address}/v1/events", headers=headers) as response:
                        async for chunk in response.aiter_raw():
                            *events, rest = (rest + chunk).split(b"\n\n")
                            self.note(events)
                            if self.wake:
                                await self.wake.wait()

    def note(self, events):
        for first, _, content in (event.partition(b"\n") for event in events if event.startswith(b"id: ")):
            self.last_id = first[4:].decode()
            if not content.startswith(b"event: ready"):
                self.received += 1
                self.different.add(hash(content))


async def publish_to(count, system, folder):
    web, wake = psutil.Process(system.processes()["market-web"]["pid"]), asyncio.Event()
    memory = [web.memory_info().rss]

    async def until(condition):
        while not condition():
            memory.append(web.memory_info().rss)
            await asyncio.sleep(0.1)

    subscribers = [Subscriber(system.address, wake if number == 1 else None) for number in range(count)]
    tasks = [asyncio.create_task(subscriber.listen()) for subscriber in subscribers]
    await until(lambda: all(subscriber.last_id for subscriber in subscribers))
    files = (folder / "quotes.csv", folder / "yields.csv")
    submit = asyncio.create_task(asyncio.to_thread(command, "submit", *files, "--home", system.home, "--wait"))
    await until(submit.done)
    redis, streams = system.redis("subscriber"), ("public.curve", "public.index")
    end = "_".join([*(redis.xrevrange(stream, count=1)[0][0].decode() for stream in streams), "0-0"])
    await until(lambda: all(subscriber.last_id == end for subscriber in subscribers if not subscriber.wake))
    wake.set()
    await until(lambda: all(subscriber.last_id == end for subscriber in subscribers))
    for task in tasks:
        task.cancel()
    published = sum(map(redis.xlen, streams))
    missed = sum(not subscriber.received == len(subscriber.different) == published for subscriber in subscribers)
    return (max(memory) - memory[0]) / MB, missed, published
