from incomevalue.market.indices import index_values
from incomevalue.market.published import IndexValue
from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import FitsMade, PartPublished, QuotesChanged, unpack
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from index_publisher.revisions import revise


def wire(service: Service, settings: Settings) -> None:
    @service.on(QuotesChanged)
    def publish_indices(event: QuotesChanged, state: State) -> list[Output]:
        values = [IndexValue(**row) for row in index_values(unpack(event.quotes), unpack(event.yields)).to_dicts()]
        return [*revise(values, event.sequence, state), PartPublished(**event.origin())]

    @service.on(FitsMade)
    def publish_fits(event: FitsMade, state: State) -> list[Output]:
        return [*revise(event.fits, event.sequence, state), PartPublished(**event.origin(), attempts=event.attempts)]
