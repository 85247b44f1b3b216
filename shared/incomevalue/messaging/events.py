"""These events travel between the services. Each has a stream of its own, and one service that reads it.

A stream entry has the field `json`, and one more for each `bytes` attribute: a file, or a table in Arrow's format.
"""

import datetime as dt
from typing import Any, ClassVar, Literal, Self

import polars as pl
from pydantic import ConfigDict, Field

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.files.options import ReadOptions
from incomevalue.market.published import (
    ImpliedMortality,
    IndexValue,
    MarketName,
    PriceLevel,
    Publication,
    Record,
    YieldCurve,
)
from incomevalue.market.quotes import QUOTE_KEY, QUOTES
from incomevalue.market.rules import CurveRules

GATEWAY = "gateway"
INGEST = "quote-ingest"
BUILDER = "curve-builder"
VALUATOR = "income-valuator"
PUBLISHER = "index-publisher"
#: The services that consume events, each as a Redis user of its own. market-web only subscribes.
SERVICES = (INGEST, BUILDER, VALUATOR, PUBLISHER, GATEWAY)

#: The services that make up the market.
MARKET_SERVICES = (INGEST, BUILDER, PUBLISHER)

#: A gateway's default name. Any other name is a suffix of the streams that its gateway reads.
MAIN = "main"
#: The hash that says, for each gateway that has ever run, which carriers it owns.
CLAIMS = f"{GATEWAY}:2:claims"

DEAD_LETTERS = "dead"
#: The stream for each kind of value that the market calculates. HTTP and `watch` give these.
CALCULATED: dict[type[Publication], str] = {
    YieldCurve: "public.curve",
    IndexValue: "public.index",
    ImpliedMortality: "public.mortality",
}
#: The stream for each kind of published value. Consumer prices are only passed on, for whoever values contracts.
PUBLIC: dict[type[Publication], str] = {**CALCULATED, PriceLevel: "public.cpi"}
#: The kind of value on each public stream.
PUBLIC_KINDS = {stream: kind for kind, stream in PUBLIC.items()}
#: The hash that holds, for each calculated series, the JSON of its most recent value.
LATEST = "public.latest"
#: The key that holds a number while the public streams are whole. index-publisher raises it whenever it writes to them.
STAMP = "work.stamp"


def pack(frame: pl.DataFrame) -> bytes:
    """Serialise a table for an event's `bytes` field."""
    return frame.write_ipc(None, compression="zstd").getvalue()


def unpack(content: bytes) -> pl.DataFrame:
    return pl.read_ipc(content)


def unpack_quotes(content: bytes) -> pl.DataFrame:
    """Read packed quotes of any format version.

    Format 1 had only level quotes, so it lacks some columns. It also let a file's later line replace an earlier one.
    """
    quotes = unpack(content)
    if "refund" in quotes.columns:
        return quotes
    quotes = pl.concat([QUOTES.to_frame(), quotes], how="diagonal").sort("received", "line")
    return quotes.filter(pl.struct(*QUOTE_KEY, "received").is_last_distinct())


class Event(Record):
    """This is the base of every event. A subclass names its stream, who may send it, and who reads it."""

    stream: ClassVar[str]
    senders: ClassVar[tuple[str, ...]]
    reader: ClassVar[str]

    format_version: Literal[1, 2, 3] = 3
    subject: str = Field(pattern=r"^[\w-]{0,64}$", description="The run or submission that this is part of")

    @property
    def destination(self) -> str:
        """Name the stream that this event is sent to."""
        return self.stream

    @classmethod
    def stream_of(cls, gateway: str) -> str:
        """Name the stream that carries this kind of event for a gateway. All share one, except for answers."""
        return cls.stream

    @classmethod
    def binary_fields(cls) -> set[str]:
        return {name for name, field in cls.model_fields.items() if field.annotation is bytes}

    def to_entry(self) -> dict[Any, Any]:
        """Return the fields of this event's stream entry."""
        binary = self.binary_fields()
        return {"json": self.model_dump_json(exclude=binary)} | {name: getattr(self, name) for name in binary}

    @classmethod
    def from_entry(cls, entry: dict[bytes, bytes]) -> Self:
        """Parse a stream entry. Raise ValueError if it is malformed."""
        for name in ("json", *cls.binary_fields()):
            if name.encode() not in entry:
                raise ValueError(f"the entry has no field {name}")
        binary = {name: entry[name.encode()] for name in cls.binary_fields()}
        return cls.model_validate_json(entry[b"json"]).model_copy(update=binary)


class Answer(Event):
    """An answer goes back to the gateway that asked for the work."""

    gateway: str = MAIN

    @property
    def destination(self) -> str:
        return self.stream_of(self.gateway)

    @classmethod
    def stream_of(cls, gateway: str) -> str:
        return cls.stream if gateway == MAIN else f"{cls.stream}.{gateway}"


class Withdrawal(Record):
    """This names the earlier submission that is being withdrawn."""

    subject: str
    received: int


class MarketFileReceived(Event):
    """A market file, gzipped; or, with no content, a withdrawal or new rules for the curve.

    `received`, in microseconds, decides which of two quotes is the later. quote-ingest gives each input a `place`,
    which becomes the `sequence` of all the work that it causes.
    """

    stream = "work.market"
    senders = (GATEWAY,)
    reader = INGEST

    name: str
    received: int
    options: ReadOptions = ReadOptions()
    facts: dict[str, str] = Field(default_factory=dict)
    content: bytes = b""
    sha256: str = Field("", description="Of the file as it was submitted")
    withdraws: Withdrawal | None = None
    rules: CurveRules | None = Field(None, description="Null to leave them as they are")
    place: int | None = Field(None, description="Null until it has one. In format 2, the gateway gave it")
    came: int | None = Field(None, description="When it came by the clock, which can be before `received`")
    again: bool = Field(False, description="Recompute its dates, even if it has been ingested before")


class QuotesSent(Event):
    """Quotes from outside, as plain JSON. Each has the columns of a quote table."""

    model_config = ConfigDict(extra="forbid")
    stream = "inbound.quotes"
    senders = ("quoter",)
    reader = INGEST

    format_version: Literal[1] = 1
    subject: str = Field("", pattern=r"^[\w-]{0,64}$", description="Your own reference; not used")
    quotes: list[dict[str, str | float | int | bool | None]] = Field(min_length=1, max_length=100_000)


def id_parts(entry_id: str) -> tuple[int, int]:
    """Split an entry's id into its milliseconds and its count within them. These pairs sort as the entries do."""
    milliseconds, count = entry_id.split("-")
    return int(milliseconds), int(count)


def json_received(entry_id: str) -> int:
    """Return the time, in microseconds, at which quotes sent as JSON count as received. Their entry's id gives it."""
    milliseconds, count = id_parts(entry_id)
    return 1000 * milliseconds + min(count, 999)


class Part(Event):
    """One piece of a submission's work. Of two about the same date, the higher `sequence` is the newer."""

    part: str
    sequence: int
    #: The scopes, such as `curve:US:2025-06-03` or `cpi:US`, that this part recomputes in full, as it does after a
    #: withdrawal. Any published value in them that it does not produce again is withdrawn.
    afresh: list[str] = Field(default_factory=list)

    def origin(self) -> dict[str, Any]:
        """Return the fields that pass unchanged to the next event of the same piece of work."""
        return self.model_dump(include={"subject", "part", "sequence", "afresh"})


class DaysChanged(Part):
    """All that now stands for some dates of one market: the quotes, and the yields of the week before each."""

    market: MarketName
    quotes: bytes = b""
    yields: bytes = b""
    rules: CurveRules = CurveRules()

    def all_quotes(self) -> pl.DataFrame:
        return unpack_quotes(self.quotes)


class PanelsChanged(DaysChanged):
    """The dates that may have a new curve. The quotes reach back as far as spreads are carried."""

    stream = "work.panels"
    senders = (INGEST,)
    reader = BUILDER

    days: list[dt.date] = Field(default_factory=list, description="If empty, those of the quotes")
    supplied: list[YieldCurve] = Field(default_factory=list)


class GridChanged(DaysChanged):
    """One date's full grid of ages and guarantees."""

    stream = "work.grids"
    senders = (INGEST,)
    reader = BUILDER


class QuotesChanged(DaysChanged):
    """All the quotes of some dates."""

    stream = "work.quotes"
    senders = (INGEST,)
    reader = PUBLISHER


class PricesChanged(Part):
    """All that now stands of one market's consumer price index."""

    stream = "work.prices"
    senders = (INGEST,)
    reader = PUBLISHER

    levels: list[PriceLevel]


class Attempt(Record):
    """A curve or a mortality fit that was tried, and why it was not published if it was not."""

    what: str
    date: dt.date
    problem: str | None = None
    notes: list[str] = Field(default_factory=list)
    gone: bool = Field(False, description="True if a withdrawal left nothing to fit")


class FitsMade(Part):
    """Curves or implied mortality, ready to publish."""

    stream = "work.fits"
    senders = (BUILDER,)
    reader = PUBLISHER

    fits: list[YieldCurve | ImpliedMortality | IndexValue] = Field(description="Indices only from format 2")
    attempts: list[Attempt]


class HandedOver(Event):
    """This is the base of the two events that move the market out of a home of an earlier format."""

    senders = (GATEWAY,)

    table: bytes = b""


class InputsHandedOver(HandedOver):
    """The market files that an earlier release kept in a gateway's home."""

    stream = "work.earlier-inputs"
    reader = INGEST


class HistoryHandedOver(HandedOver):
    """The published values that an earlier release kept in a gateway's home."""

    stream = "work.earlier-history"
    reader = PUBLISHER


class Assumptions(Record):
    """These are set when a run starts. Every batch carries them all, so that a valuator needs nothing else."""

    on: dt.date
    curve: Curve
    basis: Basis
    cpi: float | None
    dates_compared: bool = Field(False, description="False in runs of format 1")


class BatchSent(Event):
    """Contracts to value: their line numbers and terms, with no names and no contract ids."""

    stream = "work.batches"
    senders = (GATEWAY,)
    reader = VALUATOR

    number: int
    assumptions: Assumptions
    gateway: str = MAIN
    contracts: bytes = b""


class BatchValued(Answer):
    """This has a row for each line of the batch: its `income_value`, or the columns of its reject."""

    stream = "work.values"
    senders = (VALUATOR,)
    reader = GATEWAY

    number: int
    values: bytes = b""


class WorkFailed(Answer):
    """A run's message has gone to the dead letters."""

    stream = "work.failures"
    senders = (VALUATOR, GATEWAY)
    reader = GATEWAY

    error: str


EVENTS: tuple[type[Event], ...] = (
    MarketFileReceived,
    QuotesSent,
    PanelsChanged,
    GridChanged,
    QuotesChanged,
    PricesChanged,
    FitsMade,
    InputsHandedOver,
    HistoryHandedOver,
    BatchSent,
    BatchValued,
    WorkFailed,
)
