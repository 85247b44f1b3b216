"""Everything that travels between the services. Each event has a stream of its own, and one service that reads it.

A stream entry has the field `json`, and one more for each `bytes` attribute: a file, or a table in Arrow's format.
"""

import datetime as dt
from typing import Any, ClassVar, Literal, Self

import polars as pl
from pydantic import ConfigDict, Field

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.files.options import ReadOptions
from incomevalue.market.published import ImpliedMortality, IndexValue, Market, Publication, Record, YieldCurve

GATEWAY, INGEST, BUILDER = "gateway", "quote-ingest", "curve-builder"
VALUATOR, PUBLISHER = "income-valuator", "index-publisher"
SERVICES = (INGEST, BUILDER, VALUATOR, PUBLISHER, GATEWAY)

DEAD_LETTERS = "dead"
PUBLIC: dict[type[Publication], str] = {
    YieldCurve: "public.curve",
    IndexValue: "public.index",
    ImpliedMortality: "public.mortality",
}
#: A hash: for each series, the JSON of its most recent date.
LATEST = "public.latest"


def pack(frame: pl.DataFrame) -> bytes:
    return frame.write_ipc(None, compression="zstd").getvalue()


def unpack(content: bytes) -> pl.DataFrame:
    return pl.read_ipc(content)


class Event(Record):
    stream: ClassVar[str]
    senders: ClassVar[tuple[str, ...]]
    reader: ClassVar[str]

    format_version: Literal[1] = 1
    subject: str = Field(pattern=r"^[\w-]{0,64}$", description="The run or submission that this is part of")

    @classmethod
    def binary_fields(cls) -> set[str]:
        return {name for name, field in cls.model_fields.items() if field.annotation is bytes}

    def to_entry(self) -> dict[Any, Any]:
        binary = self.binary_fields()
        return {"json": self.model_dump_json(exclude=binary)} | {name: getattr(self, name) for name in binary}

    @classmethod
    def from_entry(cls, entry: dict[bytes, bytes]) -> Self:
        if missing := [name for name in ("json", *cls.binary_fields()) if name.encode() not in entry]:
            raise ValueError(f"the entry has no field {missing[0]}")
        binary = {name: entry[name.encode()] for name in cls.binary_fields()}
        return cls.model_validate_json(entry[b"json"]).model_copy(update=binary)


class MarketFileReceived(Event):
    """A market file, gzipped. `received`, in microseconds, decides which of two quotes is the later."""

    stream, senders, reader = "work.market", (GATEWAY,), INGEST
    name: str
    received: int
    options: ReadOptions
    facts: dict[str, str]
    content: bytes = b""


class QuotesSent(Event):
    """Quotes from outside, as plain JSON. Each has the columns of a quote table."""

    model_config = ConfigDict(extra="forbid")
    stream, senders, reader = "inbound.quotes", ("quoter",), INGEST
    subject: str = Field("", pattern=r"^[\w-]{0,64}$", description="Your own reference; not used")
    quotes: list[dict[str, str | float | int | bool | None]] = Field(min_length=1, max_length=100_000)


class MarketIngested(Event):
    """What became of a submission. It is complete once each of `parts` has been published."""

    stream, senders, reader = "work.ingested", (INGEST,), GATEWAY
    outcome: Literal["accepted", "refused", "duplicate"]
    notes: list[str]
    rows: int = 0
    left_out: int = 0
    parts: list[str] = Field(default_factory=list)
    cpi: list[tuple[dt.date, float, int]] = Field(default_factory=list, description="US months, levels, when received")


class Part(Event):
    """One piece of a submission's work. Of two about the same date, the higher `sequence` is the newer."""

    part: str
    sequence: int

    def origin(self) -> dict[str, Any]:
        return self.model_dump(include={"subject", "part", "sequence"})


class DaysChanged(Part):
    """All that now stands for some dates of one market: the quotes, and the yields of the week before each."""

    market: Market
    quotes: bytes = b""
    yields: bytes = b""


class PanelsChanged(DaysChanged):
    """The quotes in the curve's twelve cells, for some dates."""

    stream, senders, reader = "work.panels", (INGEST,), BUILDER


class GridChanged(DaysChanged):
    """One date's full grid of ages and guarantees."""

    stream, senders, reader = "work.grids", (INGEST,), BUILDER


class QuotesChanged(DaysChanged):
    """All the quotes of some dates."""

    stream, senders, reader = "work.quotes", (INGEST,), PUBLISHER


class Attempt(Record):
    """A curve or a mortality fit that was tried, and why it was not published if it was not."""

    what: str
    date: dt.date
    problem: str | None = None


class FitsMade(Part):
    """Curves or implied mortality, ready to publish."""

    stream, senders, reader = "work.fits", (BUILDER,), PUBLISHER
    fits: list[YieldCurve | ImpliedMortality]
    attempts: list[Attempt]


class PartPublished(Part):
    """A piece of a submission's work is finished."""

    stream, senders, reader = "work.published", (PUBLISHER,), GATEWAY
    attempts: list[Attempt] = Field(default_factory=list)


class Assumptions(Record):
    """What a run fixes once. Every batch carries it whole, so that a valuator needs nothing else."""

    on: dt.date
    curve: Curve
    basis: Basis
    cpi: float | None


class BatchSent(Event):
    """Contracts to value: their line numbers and terms, with no names and no contract ids."""

    stream, senders, reader = "work.batches", (GATEWAY,), VALUATOR
    number: int
    assumptions: Assumptions
    contracts: bytes = b""


class BatchValued(Event):
    """A row for each line of the batch: its `income_value`, or the `column`, `value` and `reason` that reject it."""

    stream, senders, reader = "work.values", (VALUATOR,), GATEWAY
    number: int
    values: bytes = b""


class WorkFailed(Event):
    """A message has gone to the dead letters."""

    stream, senders, reader = "work.failures", SERVICES, GATEWAY
    error: str


EVENTS: tuple[type[Event], ...] = (
    *(MarketFileReceived, QuotesSent, MarketIngested, PanelsChanged, GridChanged, QuotesChanged),
    *(FitsMade, PartPublished, BatchSent, BatchValued, WorkFailed),
)
