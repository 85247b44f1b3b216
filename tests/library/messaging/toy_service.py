"""A service whose subscriber does what a message's `part` says, to try the middleware with."""

import os
import time

from incomevalue.messaging.app import ServiceApp, main
from incomevalue.messaging.events import PUBLISHER, FitsMade
from incomevalue.messaging.market_reports import PartPublished
from incomevalue.messaging.middleware import CurrentState
from incomevalue.messaging.settings import Settings


def create_app(settings):
    app = ServiceApp(PUBLISHER, settings)

    @app.broker.subscriber(stream=app.new(FitsMade))
    @app.broker.subscriber(stream=app.abandoned(FitsMade))
    def handle(event: FitsMade, state: CurrentState):
        tries = app.redis.hincrby(f"{PUBLISHER}:tries", event.subject)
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
        return PartPublished(**event.origin())

    return app


main(PUBLISHER, create_app, Settings)
