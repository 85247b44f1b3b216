import polars as pl

from incomevalue.market.gaps import why_no_index
from incomevalue.market.indices import index_values
from incomevalue.market.published import IndexValue, Publication
from incomevalue.messaging.commit import Output, State
from incomevalue.messaging.events import FitsMade, PartPublished, QuotesChanged, unpack
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings
from index_publisher.revisions import revise


def wire(service: Service, settings: Settings) -> None:
    @service.on(QuotesChanged)
    def publish_indices(event: QuotesChanged, state: State) -> list[Output]:
        quotes = event.all_quotes()
        rows = index_values(quotes, unpack(event.yields))
        news = revise([IndexValue(**row) for row in rows.to_dicts()], event, state)
        last = quotes.join(rows, on="date", how="anti").filter(pl.col("date") == pl.col("date").max())
        notes = [f"no {event.market} index for {day}: {'; '.join(why_no_index(last))}" for day in last["date"][:1]]
        return [*news, PartPublished(**event.origin(), notes=[*_withdrawn(news), *notes])]

    @service.on(FitsMade)
    def publish_fits(event: FitsMade, state: State) -> list[Output]:
        news = revise(event.fits, event, state)
        return [*news, PartPublished(**event.origin(), attempts=event.attempts, notes=_withdrawn(news))]


def _withdrawn(news: list[Publication]) -> list[str]:
    gone = sorted(f"{value.series} of {value.date}" for value in news if value.withdrawn)
    more = f", and {len(gone) - 5} more" * (len(gone) > 5)
    return [f"withdrawn, since nothing supports them now: {', '.join(gone[:5])}{more}"] * bool(gone)
