from collections.abc import Sequence
from typing import Any

import polars as pl
from redis.exceptions import NoPermissionError

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.market.gaps import why_no_index
from incomevalue.market.indices import index_values
from incomevalue.market.published import IndexValue, Publication
from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import CLAIMS, FitsMade, Part, PartPublished, QuotesChanged, unpack
from incomevalue.messaging.revisions import note_of_withdrawals, revise
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings


def wire(service: Service, settings: Settings) -> None:
    basis = load_basis(STANDARD_BASIS)

    def publish(values: Sequence[Publication], part: Part, state: State, notes: list[str], **more: Any) -> list[Output]:
        """Through the gateway's home. The rights of format 1 do not let a gateway write there, so we then do.

        They are tried for each message, since an operator can load the new ones while we run.
        """
        try:
            service.redis.hkeys(CLAIMS)
        except NoPermissionError:
            news = revise(values, part, state)
            return [*news, PartPublished(**part.origin(), notes=[*note_of_withdrawals(news), *notes], **more)]
        return [PartPublished(**part.origin(), notes=notes, **more | {"values": values})]

    @service.on(QuotesChanged)
    def publish_indices(event: QuotesChanged, state: State) -> list[Output]:
        quotes = event.all_quotes()
        rows = index_values(quotes, unpack(event.yields), basis)
        last = quotes.join(rows, on="date", how="anti").filter(pl.col("date") == pl.col("date").max())
        notes = [f"no {event.market} index for {day}: {'; '.join(why_no_index(last))}" for day in last["date"][:1]]
        return publish([IndexValue(**row) for row in rows.to_dicts()], event, state, notes)

    @service.on(FitsMade)
    def publish_fits(event: FitsMade, state: State) -> list[Output]:
        return publish(event.fits, event, state, [], attempts=event.attempts)
