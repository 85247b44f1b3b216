"""The market services report here on what became of each input.

All the reports share one stream, which is never trimmed and has no consumer group. Any number of gateways follow it, as
subscribers follow the public streams, and so no report waits for one. After Redis loses data, quote-ingest's replay
writes the lost reports again.
"""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import GATEWAY, INGEST, MARKET_SERVICES, PUBLISHER, Attempt, Event, Part, Withdrawal


class MarketReport(Event):
    """This is the base of every report. A subclass has a field `kind`, which tells it from the others."""

    stream = "work.reports"
    reader = GATEWAY

    subject: str = Field("", pattern=r"^[\w-]{0,64}$", description="The submission that this is about, if any")


class MarketIngested(MarketReport):
    """quote-ingest has stored an input. It is complete once each of `parts` has been published."""

    senders = (INGEST,)

    kind: Literal["ingested"] = "ingested"
    outcome: Literal["accepted", "refused", "duplicate"]
    notes: list[str]
    rows: int = 0
    left_out: int = 0
    parts: list[str] = Field(default_factory=list)
    curve_days: tuple[dt.date, dt.date] | None = Field(None, description="The first and last that may get a new curve")
    treasuries: list[tuple[dt.date, dt.date]] | None = Field(
        None, description="Spans with all four yields; null in format 1"
    )
    name: str = ""
    sha256: str = ""
    came: int = 0
    received: int = 0
    place: int | None = None
    withdraws: Withdrawal | None = None
    rules: CurveRules | None = Field(None, description="Those now in force; null if none were ever set")
    is_on_disk: bool = Field(False, description="False if quote-ingest has no folder")


class LogChecked(MarketReport):
    """quote-ingest has checked its log. This replaces any earlier such report."""

    senders = (INGEST,)

    kind: Literal["checked"] = "checked"
    damaged: dict[str, str] = Field(
        description="What is wrong and what to do, for each submission that cannot be replayed"
    )


class PartPublished(MarketReport, Part):
    """A piece of a submission's work is finished, and its values are public."""

    senders = (PUBLISHER,)

    kind: Literal["published"] = "published"
    attempts: list[Attempt] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    stamp: int = Field(0, description="The public streams have these values while their stamp is at least this")


class MarketWorkFailed(MarketReport):
    """One of a submission's messages has gone to the dead letters."""

    senders = MARKET_SERVICES

    kind: Literal["failed"] = "failed"
    message: str = Field(description="Its stream and its entry's id")
    error: str


class HandoverTaken(MarketReport):
    """A service has taken what an earlier release kept in a gateway's home."""

    senders = (INGEST, PUBLISHER)

    kind: Literal["handed over"] = "handed over"
    service: Literal["quote-ingest", "index-publisher"]


AnyReport = MarketIngested | LogChecked | PartPublished | MarketWorkFailed | HandoverTaken
REPORTS: tuple[type[MarketReport], ...] = (MarketIngested, LogChecked, PartPublished, MarketWorkFailed, HandoverTaken)
_PARSER: TypeAdapter[AnyReport] = TypeAdapter(Annotated[AnyReport, Field(discriminator="kind")])


def parse_report(text: bytes) -> AnyReport:
    """Parse a report's JSON. Raise ValueError if it is malformed."""
    return _PARSER.validate_json(text)
