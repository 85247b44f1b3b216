"""quote-ingest subscribes to market files from the gateway, and to quotes that arrive as JSON."""

import json

from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import MarketFileReceived, MarketIngested, QuotesSent
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from quote_ingest.ingest import ingest


def subscribe(service: Service, settings: Settings) -> None:
    @service.on(MarketFileReceived)
    def ingest_file(event: MarketFileReceived, state: State) -> list[Output]:
        work, report = ingest(event, state)
        return [*work, report.model_copy(update={"place": event.place})]

    @service.on(QuotesSent)
    def forward_quotes(event: QuotesSent, state: State) -> list[Output]:
        """Send quotes that arrived as JSON to the gateway, which stores them and submits them like a file."""
        rows = []
        for quote in event.quotes:
            rows.append({name: None if cell is None else str(cell) for name, cell in quote.items()})
        return [MarketIngested(subject=f"json-{state.entry_id}", outcome="accepted", notes=[], sent=json.dumps(rows))]
