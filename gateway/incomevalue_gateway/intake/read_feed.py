"""These steps turn a stored feed into its book, both when the feed first comes and when its book is rebuilt."""

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import check_contracts
from incomevalue.book.accept import StoredBook, store_book
from incomevalue.book.any_feed import open_any_feed
from incomevalue.book.arrow_files import keep_arrow
from incomevalue.book.stored import Book
from incomevalue.files.bases import load_basis
from incomevalue.files.feeds.layout import parse_layout
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.feeds.whole_feed import count_contracts
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.events import pack
from incomevalue.pvf.write import sum_in_cents
from incomevalue.rejects import Rule, Sifted, gather, sift
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import verified_original
from incomevalue_gateway.store.records import Tally
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed


def open_stored_feed(home: Home, feed: Feed, config: Config) -> OpenFeed:
    """Open the stored copy of a feed, with the options and the layout that are in its record."""
    source = Source.at(verified_original(home, feed), feed.name)
    options = feed.options or ReadOptions()
    layout = parse_layout(feed.layout) if feed.layout else None
    return open_any_feed(
        source, options, feed.as_of, config.load_profile(), layout, for_files=True, needs=["distributor"]
    )


def store_checked_book(
    opened: OpenFeed, book: Book, feed: Feed, party_rules: list[Rule], config: Config, basis: Basis
) -> StoredBook:
    """Store the rows whose carrier and distributor pass `party_rules`, and that can be valued on the feed's date.

    `basis` is used only if the settings name no basis for that date.
    """
    if basis_in_force := config.curve_rules.basis_on(feed.as_of):
        basis = load_basis(basis_in_force)

    def check(rows: pl.DataFrame) -> Sifted:
        rows, not_allowed = sift(rows, party_rules)
        rows, invalid = check_contracts(rows, feed.as_of, basis)
        return Sifted(rows, gather([not_allowed, invalid]))

    batch_rows = feed.batch_rows or config.batch_rows
    strict = bool(feed.options and feed.options.strict)
    return store_book(opened, book, feed.as_of, feed.carrier, config.load_profile(), check, batch_rows, strict=strict)


def tally_by_distributor(stored: StoredBook) -> dict[str, Tally]:
    """Count the accepted contracts, and add up their payments, by distributor."""
    return {
        distributor: Tally(contracts=count_contracts(rows), cents=sum_in_cents(rows["payment"]))
        for (distributor,), rows in sorted(stored.accepted.partition_by("distributor", as_dict=True).items())
    }


def store_absent_rows(home: Home, feed: Feed, stored: StoredBook) -> None:
    """Store the list of a feed's rejected and terminated rows, with the columns of `submissions.ABSENT`.

    If a row was rejected as a whole or for its id, the id cannot be trusted, and is left empty.
    """
    has_trusted_id = ~pl.col("column").is_in(["row", "contract_id"])
    rejected = stored.rejects.select(pl.when(has_trusted_id).then("contract_id"), why=pl.lit("rejected"))
    # The pattern selects `records` only if there is such a column, as there is when the feed is a PVF.
    terminated = stored.terminated.select(pl.col("^(contract_id|records)$"), why=pl.lit("terminated"))
    keep_arrow(home.absent(feed.id), pack(pl.concat([rejected, terminated], how="diagonal")))
