"""This module decides whether the changes since a carrier's last run are too large to go out without a review."""

from typing import Any

import polars as pl

from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import SEVERAL, Config

c = pl.col
#: The kinds of change that can hold a run, and what messages call them. New business, the ordinary moves of a variable
#: or CPI payment, and carried contracts never do.
_KINDS = {
    "terms": "changed terms",
    "death": "deaths",
    "dropped": "dropped contracts",
    "terminated": "terminations",
    "rejected": "rejected rows",
    "added": "added contracts that are not new business",
    "moved": "moves between distributors",
}
#: In the column `distributor`, this stands for all the distributors together.
_BOOK = "the book"


def unusual_shifts(changes: pl.DataFrame, values: pl.DataFrame, last: Run, config: Config) -> list[str]:
    """Return a sentence for each kind of change that shifts too much of the book's value, or of a distributor's."""
    if changes.is_empty():
        return []
    unusual = _totals(changes, values).filter(_is_unusual(config))
    return [
        f"since {last.date}, {_describe(kind, totals, changes.filter(kind=kind))}"
        for (kind,), totals in sorted(unusual.partition_by("kind", as_dict=True).items())
    ]


def _totals(changes: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """Add up each kind of change, for each distributor and for the whole book.

    `contracts` counts the contracts that changed. `gross` adds up their shifts, whether up or down. `value` is what
    `gross` is measured against: the value that there would have been if nothing had changed.
    """
    shifts = _shifts_by_distributor(changes)
    book_shifts = shifts.filter(~c("leaves")).with_columns(distributor=pl.lit(_BOOK))
    shifts = pl.concat([shifts, book_shifts])
    closing = values.group_by("distributor").agg(closing=c("income_value").sum())
    closing = pl.concat([closing, closing.sum().with_columns(distributor=pl.lit(_BOOK))])

    # A move between distributors adds nothing to the whole book.
    inflow = pl.when(c("kind") == "moved", c("distributor") == _BOOK).then(0).otherwise("shift")
    totals = shifts.group_by("distributor", "kind").agg(
        contracts=c("contract_id").n_unique(), gross=c("shift").abs().sum(), net=inflow.sum()
    )
    closing_value = c("closing").fill_null(0)
    unchanged_value = (closing_value - c("net").sum().over("distributor")).round(2)
    # A distributor whose contracts are all new would have had no value, so its closing value is used.
    value = pl.when(unchanged_value > 0).then(unchanged_value).otherwise(closing_value)
    return totals.join(closing, on="distributor", how="left").with_columns(value=value)


def _shifts_by_distributor(changes: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each contract and kind. One that has moved also has a row for the distributor it `leaves`."""
    shifts = changes.unique(["contract_id", "kind"]).with_columns(leaves=False)
    departures = shifts.filter(kind="moved").with_columns(distributor="old", shift=-c("shift"), leaves=True)
    return pl.concat([shifts, departures]).select("contract_id", "distributor", "kind", "shift", "leaves")


def _is_unusual(config: Config) -> pl.Expr:
    """Return the test, on a row of `_totals`, of whether the run must be held."""

    def shifts_more_than(pct: float) -> pl.Expr:
        return 100 * c("gross") > pct * c("value")

    in_several = c("contracts") >= SEVERAL
    limit_for_any_kind = in_several & shifts_more_than(config.hold_pct)
    limit_for_terms = shifts_more_than(config.hold_pct) | (in_several & shifts_more_than(config.hold_terms_pct))
    return c("kind").is_in(list(_KINDS)) & (limit_for_any_kind | ((c("kind") == "terms") & limit_for_terms))


def _describe(kind: str, totals: pl.DataFrame, changes: pl.DataFrame) -> str:
    """Describe one kind of change: in the whole book if it is unusual there, or else at the worst distributor."""
    worst: dict[str, Any] = totals.sort(c("distributor") == _BOOK, "gross").row(-1, named=True)
    is_whole_book = worst["distributor"] == _BOOK
    whose = _BOOK if is_whole_book else f"distributor {worst['distributor']}"
    sentence = (
        f"{_KINDS[kind]} shift ${worst['gross']:,.0f} against the ${worst['value']:,.0f} "
        f"of {whose} ({worst['contracts']:,} of its contracts)"
    )
    if not is_whole_book:
        changes = changes.filter(distributor=worst["distributor"])
        if totals.height > 1:
            sentence += f", and much of {totals.height - 1} more"
    if columns := _changed_columns(changes):
        sentence += f": {', '.join(columns)}"
    return sentence


def _changed_columns(changes: pl.DataFrame) -> list[str]:
    """Name each column that changed, with the number of contracts, from the most to the fewest."""
    counts = changes.drop_nulls("column").group_by("column").agg(contracts=c("contract_id").n_unique())
    return [f"{name} in {count:,}" for name, count in counts.sort("contracts", "column", descending=True).rows()]
