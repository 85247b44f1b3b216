"""A service whose handler does what a message's `part` says, to try the consumer with."""

import os
import time

from incomevalue.messaging.events import PUBLISHER, FitsMade, PartPublished
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings


def subscribe(service, settings):
    @service.on(FitsMade)
    def handle(event, state):
        tries = service.redis.hincrby(f"{PUBLISHER}:tries", event.subject)
        if event.part == "fail":
            raise RuntimeError("born on 1953-08-09")
        if event.part == "die" and tries == 1:
            os._exit(1)
        if event.part == "hang":
            time.sleep(600)
        if event.part == "slow":
            time.sleep(2 * settings.claim_seconds)
        (count,) = state.get(f"{PUBLISHER}:state", ["count"])
        state.put(f"{PUBLISHER}:state", "count", str(int(count or 0) + 1))
        return [PartPublished(**event.origin())]


main(PUBLISHER, subscribe, Settings)
