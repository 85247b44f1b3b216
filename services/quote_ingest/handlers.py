import hashlib
import json

from incomevalue.errors import InputError
from incomevalue.files.market import read_market_file
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import INGEST, MarketFileReceived, MarketIngested, QuotesSent
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from quote_ingest.changes import take_in

_SEEN = f"{INGEST}:1:seen"


def wire(service: Service, settings: Settings) -> None:
    service.on(MarketFileReceived)(ingest_file)

    @service.on(QuotesSent)
    def ingest_json(event: QuotesSent, state: State) -> list[Output]:
        milliseconds, count = map(int, state.entry_id.split("-"))
        rows = [{name: None if cell is None else str(cell) for name, cell in quote.items()} for quote in event.quotes]
        file = MarketFileReceived(
            subject=f"json-{state.entry_id}",
            name=f"{event.stream} {state.entry_id}",
            received=1000 * milliseconds + min(count, 999),
            options=ReadOptions(),
            facts={},
            content=json.dumps(rows).encode(),
        )
        return ingest_file(file, state)


def ingest_file(event: MarketFileReceived, state: State) -> list[Output]:
    source = Source.of(event.name, event.content)
    try:
        file = read_market_file(source, event.options, event.facts, event.received)
    except InputError as error:
        return [MarketIngested(subject=event.subject, outcome="refused", notes=[str(error)])]

    # What the file says, not how it is written: the same quotes sent again must not undo a correction made since.
    digest = hashlib.sha256(file.rows.drop("received", "line", strict=False).write_csv().encode()).hexdigest()
    if seen := state.get(_SEEN, [digest])[0]:
        first = MarketIngested.model_validate_json(seen)
        if first.subject == event.subject:
            return [first]
        note = f"{event.name}: says the same as {first.subject}, and changes nothing"
        update = {
            "subject": event.subject,
            "outcome": "duplicate",
            "notes": [note, *file.notes],
            "parts": [],
            "cpi": [],
        }
        return [first.model_copy(update=update | {"left_out": file.rejected})]
    changes, report = take_in(file, event.subject, state)
    state.put(_SEEN, digest, report.model_dump_json())
    return [*changes, report]
