"""quote-ingest subscribes to market files from gateways, and to quotes that arrive as JSON."""

import asyncio
from typing import Annotated

from faststream import Context

from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.events import INGEST, Event, InputsHandedOver, MarketFileReceived, QuotesSent, unpack
from incomevalue.messaging.market_reports import HandoverTaken
from incomevalue.messaging.middleware import CurrentState
from incomevalue.messaging.settings import StatefulSettings
from incomevalue.messaging.stateful import StatefulApp
from quote_ingest.inputs import Inputs

TheInputs = Annotated[Inputs, Context("store")]


def create_app(settings: StatefulSettings) -> ServiceApp:
    app = StatefulApp(INGEST, settings, Inputs)
    app.consumer.lock = asyncio.Lock()  # each input is applied to the state that the one before it has committed
    broker = app.broker

    @broker.subscriber(stream=app.new(MarketFileReceived))
    @broker.subscriber(stream=app.abandoned(MarketFileReceived))
    def ingest_file(event: MarketFileReceived, inputs: TheInputs, state: CurrentState) -> list[Event]:
        return inputs.take_file(event, state)

    @broker.subscriber(stream=app.new(QuotesSent))
    @broker.subscriber(stream=app.abandoned(QuotesSent))
    def ingest_quotes(event: QuotesSent, inputs: TheInputs, state: CurrentState) -> list[Event]:
        return inputs.take_quotes(event, state)

    @broker.subscriber(stream=app.new(InputsHandedOver))
    @broker.subscriber(stream=app.abandoned(InputsHandedOver))
    def take_earlier_inputs(event: InputsHandedOver, inputs: TheInputs, state: CurrentState) -> HandoverTaken:
        inputs.require_up_to_date(state)
        inputs.take_handover(unpack(event.table), state)
        inputs.require_up_to_date(state)  # the message stays until the replay has applied them all
        return HandoverTaken(service="quote-ingest")

    return app
