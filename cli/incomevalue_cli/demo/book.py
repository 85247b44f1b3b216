"""This makes up a book for the demo, the tests and the benchmarks. No real person or contract is in it."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import COLUMNS

DISTRIBUTORS = ("0015", "0226", "0443")


def made_up_book(size: int, on: date, *, seed: int = 1, carrier: str = "4001", level: bool = False) -> pl.DataFrame:
    """Make up monthly annuities on lives aged 55 to 95, each with its own birthday and payment day.

    Unless `level`, about 30% are joint, 25% have increases, 20% a refund and 10% are deferred, independently.
    Each call of a helper below draws random numbers, so reordering the calls changes the book that a seed gives.
    """
    random = np.random.default_rng(seed)

    def dates_between(first_year: float, last_year: float) -> pl.Expr:
        """Draw dates in a range that is given in years from the valuation date."""
        days = (365.25 * random.uniform(first_year, last_year, size)).astype("timedelta64[D]")
        return pl.lit(pl.Series(np.datetime64(on) + days))

    def chance(share: float) -> pl.Expr:
        return pl.lit(pl.Series(random.random(size) < share))

    def pick(*values: object) -> pl.Expr:
        return pl.lit(pl.Series(values).gather(random.integers(len(values), size=size)))

    number = pl.int_range(1, size + 1).cast(pl.String)
    book = pl.select(
        contract_id="MADEUP" + number.str.zfill(8),
        carrier=pl.lit(carrier),
        distributor=pick(*DISTRIBUTORS),
        form=pl.lit("life"),
        payment=pl.Series(random.integers(20_000, 400_000, size) / 100),
        frequency=12,
        first_payment_date=dates_between(-12, 0),
        sex=pick("M", "F"),
        birth_date=dates_between(-95, -55),
        last_name="MADE-UP " + number,
        first_name=pl.lit("SAMPLE"),
    )
    if not level:
        joint = chance(0.3)
        rising = chance(0.25)
        refunded = chance(0.2)
        deferred = chance(0.1)
        month_before_first_payment = pl.col("first_payment_date").dt.offset_by("-1mo")
        book = book.with_columns(
            form=pl.when(joint).then(pl.lit("joint")).otherwise("form"),
            first_payment_date=pl.when(deferred).then(dates_between(1, 20)).otherwise("first_payment_date"),
            birth_date=pl.when(deferred).then(dates_between(-65, -55)).otherwise("birth_date"),
            issue_date=pl.when(deferred).then(dates_between(-5, -0.2)).otherwise(month_before_first_payment),
            certain_months=pl.when(~refunded).then(pick(None, None, 120, 240)),
            joint_sex=pl.when(joint).then(pick("M", "F")),
            joint_birth_date=pl.when(joint).then(dates_between(-90, -55)),
            survivor_pct=pl.when(joint).then(pick(100, 75, 50)),
            reduces_on=pl.when(joint).then(pick("primary", "either")),
            cola_type=pl.when(rising).then(pick("compound", "compound", "simple")),
            cola_pct=pl.when(rising).then(pick(1, 2, 3)),
            premium=(pl.col("payment") * pick(130, 160, 190)).round(),
            refund=pl.when(refunded).then(pick("cash", "installment")),
            joint_last_name=pl.when(joint).then("last_name"),
            joint_first_name=pl.when(joint).then(pl.lit("SECOND")),
        )
    return book.select(pl.col(column.name).cast(column.dtype) for column in COLUMNS if column.name in book.columns)


def with_clients(book: pl.DataFrame) -> pl.DataFrame:
    """Add accounts, advisors and tax statuses. About one account in ten has two contracts."""
    position = pl.int_range(pl.len()).over("distributor")
    # Each distributor's eleventh contract, and every eleventh after it, joins the account of the one before.
    second_contracts_so_far = (position + 1) // 11
    account = position + 1 - second_contracts_so_far
    advisor = (account % 8 + 1).cast(pl.String)
    name = "MADE-UP " + pl.col("distributor") + "-" + account.cast(pl.String)
    return book.with_columns(
        account_id=pl.format("A{}{}", "distributor", account.cast(pl.String).str.zfill(5)),
        advisor_id=pl.format("R{}{}", "distributor", advisor),
        advisor_name="MADE-UP ADVISOR " + advisor,
        tax_status=pl.lit(pl.Series(["non-qualified", "ira", "roth ira"])).gather(account % 3),
        last_name=name,
        joint_last_name=pl.when(pl.col("joint_last_name").is_not_null()).then(name),
    )


def weeks_later(book: pl.DataFrame, on: date) -> pl.DataFrame:
    """Move a book on to a later date. One of the first distributor's clients has died, and it has sold a contract.

    The book must have the column `as_of`.
    """
    c = pl.col
    is_plain = (c("form") == "life") & pl.all_horizontal(c("certain_months", "refund", "cola_pct").is_null())
    is_paying = c("first_payment_date") < c("as_of")
    example = book.filter(is_plain, is_paying, distributor=DISTRIBUTORS[0]).head(1)
    sold = example.with_columns(
        contract_id=pl.lit("MADEUPNEW"),
        account_id=pl.lit("ANEW"),
        last_name=pl.lit("MADE-UP NEW"),
        issue_date=on - timedelta(days=10),
        first_payment_date=on + timedelta(days=20),
        as_of=on,
    )
    dies = c("contract_id") == example["contract_id"][0]
    with_death = book.with_columns(
        death_date=pl.when(dies).then(on - timedelta(days=12)), as_of=pl.when(dies).then(on).otherwise("as_of")
    )
    return pl.concat([with_death, sold], how="diagonal")
