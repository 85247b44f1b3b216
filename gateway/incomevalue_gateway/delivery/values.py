"""This module reads a run's stored values together with its book, and sums them up for the run's record."""

import hashlib

import polars as pl

from incomevalue.files.feeds.whole_feed import count_contracts
from incomevalue.pvf.write import sum_in_cents
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import REJECTS, Rule, Sifted, gather, sift, without
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Tally
from incomevalue_gateway.store.runs import Run

c = pl.col


class ValuesDigest:
    """Builds up the count, the total and the hash of a run's values. Parts must be added in the order of the book."""

    def __init__(self) -> None:
        self.tally = Tally()
        self._hash = hashlib.sha256()

    def add(self, valued: pl.DataFrame) -> None:
        valued = valued.drop_nulls("income_value")
        self.tally.contracts += count_contracts(valued)
        self.tally.cents += sum_in_cents(valued["income_value"])
        lines_and_cents = valued.select("line", (100 * c("income_value")).round().cast(pl.Int64))
        self._hash.update(lines_and_cents.to_numpy().astype("<i8").tobytes(order="C"))

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest()


def valued_part(home: Home, run: Run, part: int) -> Sifted:
    """Return one part of a run's book with its values, and the rows of that part that the run rejects."""
    contracts = home.book(run.feed).read(part)
    values = home.values(run.id).read(part)
    if "code" not in values.columns:  # a release whose rejects had no codes valued this part
        values = values.with_columns(code=pl.lit(RejectCode.UNSPECIFIED.value))
    # The two frames have the same lines in the same order, as was checked when the values were stored.
    rejects = values.with_columns(contracts["contract_id"]).drop_nulls("reason").select(REJECTS.names())
    valued = without(contracts.with_columns(values["income_value"]), rejects)
    return without_barred(Sifted(valued, rejects), run)


def without_barred(valued: Sifted, run: Run) -> Sifted:
    """Reject the rows of the distributors that a run may not send to, as the register has changed since the feed."""
    if not run.barred:
        return valued
    rule = Rule(
        RejectCode.PARTY_NOT_ALLOWED,
        "distributor",
        c("distributor").is_in(run.barred),
        "is not one that the register lets this carrier send to",
    )
    rows, barred = sift(valued.rows, [rule])
    return Sifted(rows, gather([valued.rejects, barred]))
