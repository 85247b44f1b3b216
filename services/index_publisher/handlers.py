"""index-publisher subscribes to changed quotes and to fits, and sends the values on to be published."""

import polars as pl
from redis.exceptions import NoPermissionError

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.market.gaps import why_no_index
from incomevalue.market.indices import index_values
from incomevalue.market.published import IndexValue
from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import CLAIMS, FitsMade, PartPublished, QuotesChanged, unpack
from incomevalue.messaging.revisions import note_of_withdrawals, revise
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings


def subscribe(service: Service, settings: Settings) -> None:
    basis = load_basis(STANDARD_BASIS)

    @service.on(QuotesChanged)
    def publish_indices(event: QuotesChanged, state: State) -> list[Output]:
        quotes = event.all_quotes()
        rows = index_values(quotes, unpack(event.yields), basis)
        notes = _notes_of_no_index(quotes, rows, event.market)
        values = [IndexValue(**row) for row in rows.to_dicts()]
        return _publish(service, PartPublished(**event.origin(), values=[*values], notes=notes), state)

    @service.on(FitsMade)
    def publish_fits(event: FitsMade, state: State) -> list[Output]:
        return _publish(service, PartPublished(**event.origin(), values=[*event.fits], attempts=event.attempts), state)


def _notes_of_no_index(quotes: pl.DataFrame, indices: pl.DataFrame, market: str) -> list[str]:
    """Explain the latest date that has quotes and yet has no index, if there is one."""
    unindexed = quotes.join(indices, on="date", how="anti")
    if unindexed.is_empty():
        return []
    latest = unindexed.filter(pl.col("date") == pl.col("date").max())
    return [f"no {market} index for {latest['date'][0]}: {'; '.join(why_no_index(latest))}"]


def _publish(service: Service, part: PartPublished, state: State) -> list[Output]:
    """Send a part's values to the gateway, which stores them and then makes them public.

    Under the Redis rights of format 1, a gateway may not write to the public streams, so they are written from here.
    """
    if not _has_format_1_rights(service):
        return [part]
    revised = revise(part.values or [], part, state)
    notes = [*note_of_withdrawals(revised), *part.notes]
    return [*revised, part.model_copy(update={"values": None, "notes": notes})]


def _has_format_1_rights(service: Service) -> bool:
    """Try a right that format 1 lacked. The answer is not cached, since an operator can load new rights as we run."""
    try:
        service.redis.hkeys(CLAIMS)
    except NoPermissionError:
        return True
    return False
