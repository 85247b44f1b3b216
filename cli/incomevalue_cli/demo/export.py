"""This writes a made-up book as a carrier's own system might write it."""

from datetime import date

import polars as pl

from incomevalue_cli.demo.book import made_up_book

c = pl.col


def exportable_book(size: int, on: date) -> pl.DataFrame:
    """Make up a book in our own columns, with only the terms that the export has."""
    book = made_up_book(size, on).drop("cola_type", "joint_last_name", "joint_first_name")
    return book.with_columns(reduces_on=pl.when(c("form") == "joint").then(pl.lit("primary")))


def as_export(book: pl.DataFrame) -> pl.DataFrame:
    """Rewrite a book with a carrier's own headers and codes, US dates, dollar signs and a totals row.

    `export.toml` is the layout that reads it back.
    """
    refund = c("refund").cast(pl.String).str.to_titlecase()
    option = (
        pl.when(c("form") == "joint")
        .then(pl.format("J&S {}%", c("survivor_pct").cast(pl.Int64)))
        .otherwise(pl.lit("Life"))
    )
    columns = {
        "Policy Number": c("contract_id"),
        "Product": pl.lit("MADE-UP INCOME"),
        "Firm NSCC": c("distributor"),
        "Annuitant Last": c("last_name"),
        "Annuitant First": c("first_name"),
        "Gender": _sex("sex"),
        "Annuitant DOB": c("birth_date"),
        "Joint Gender": _sex("joint_sex"),
        "Joint DOB": c("joint_birth_date"),
        "Payout Option": pl.concat_str(option, " w/ " + refund + " Refund", ignore_nulls=True),
        "Certain Years": c("certain_months") // 12,
        "Modal Benefit": _dollars(c("payment")),
        "Mode": pl.lit("M"),
        "Issue Date": c("issue_date"),
        "First Pay Date": c("first_payment_date"),
        "Single Premium": _dollars(c("premium")),
        "COLA": c("cola_pct").cast(pl.Int64).cast(pl.String) + "%",
    }
    rows = book.select(**columns).with_columns(c(pl.Date).dt.strftime("%m/%d/%Y"))
    totals = {"Policy Number": pl.lit("Total"), "Modal Benefit": _dollars(c("payment").sum())}
    return pl.concat([rows, book.select(**totals)], how="diagonal")


def _sex(column: str) -> pl.Expr:
    return c(column).cast(pl.String).replace({"M": "1", "F": "2"})


def _dollars(amount: pl.Expr) -> pl.Expr:
    """Format amounts like $1,234.50. The text is reversed so that digits can be grouped from the right."""
    backwards = amount.round(2).cast(pl.Decimal(20, 2)).cast(pl.String).str.reverse()
    grouped = backwards.str.replace_all("([0-9]{3})", "${1},").str.strip_suffix(",")
    return "$" + grouped.str.reverse()
