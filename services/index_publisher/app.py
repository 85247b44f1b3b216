"""index-publisher subscribes to changed quotes, fits and consumer prices, and publishes their values."""

from typing import Annotated

from faststream import Context

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.market.indices import index_values
from incomevalue.market.published import IndexValue
from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.events import PUBLISHER, FitsMade, HistoryHandedOver, PricesChanged, QuotesChanged, unpack
from incomevalue.messaging.market_reports import HandoverTaken, PartPublished
from incomevalue.messaging.middleware import CurrentState
from incomevalue.messaging.settings import StatefulSettings
from incomevalue.messaging.stateful import StatefulApp
from index_publisher.notes import notes_of_no_index
from index_publisher.publisher import Publisher

ThePublisher = Annotated[Publisher, Context("store")]


def create_app(settings: StatefulSettings) -> ServiceApp:
    basis = load_basis(STANDARD_BASIS)
    app = StatefulApp(PUBLISHER, settings, Publisher)
    broker = app.broker

    @broker.subscriber(stream=app.new(QuotesChanged))
    @broker.subscriber(stream=app.abandoned(QuotesChanged))
    def publish_indices(event: QuotesChanged, publisher: ThePublisher, state: CurrentState) -> PartPublished:
        quotes = event.all_quotes()
        rows = index_values(quotes, unpack(event.yields), basis)
        values = [IndexValue(**row) for row in rows.to_dicts()]
        return publisher.publish(event, values, state, notes=notes_of_no_index(quotes, rows, event.market))

    @broker.subscriber(stream=app.new(FitsMade))
    @broker.subscriber(stream=app.abandoned(FitsMade))
    def publish_fits(event: FitsMade, publisher: ThePublisher, state: CurrentState) -> PartPublished:
        return publisher.publish(event, event.fits, state, attempts=event.attempts)

    @broker.subscriber(stream=app.new(PricesChanged))
    @broker.subscriber(stream=app.abandoned(PricesChanged))
    def publish_prices(event: PricesChanged, publisher: ThePublisher, state: CurrentState) -> PartPublished:
        return publisher.publish(event, event.levels, state)

    @broker.subscriber(stream=app.new(HistoryHandedOver))
    @broker.subscriber(stream=app.abandoned(HistoryHandedOver))
    def take_earlier_history(event: HistoryHandedOver, publisher: ThePublisher, state: CurrentState) -> HandoverTaken:
        publisher.take_handover(unpack(event.table), state)
        return HandoverTaken(service="index-publisher")

    return app
