"""A made-up in-force book, for the demo, the tests and the benchmarks. No real person or contract is in it."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from incomevalue.actuarial.contracts import COLUMNS

DISTRIBUTORS = ("0015", "0226", "0443")


def made_up_book(size: int, on: date, *, seed: int = 1, carrier: str = "4001", level: bool = False) -> pl.DataFrame:
    """Monthly annuities on lives aged 55 to 95, each with its own birthday and payment day.

    Unless `level`, about 30% are joint, 25% have increases, 20% a refund and 10% are deferred, independently.
    """
    random = np.random.default_rng(seed)

    def days(low: float, high: float) -> pl.Expr:
        return pl.lit(pl.Series(np.datetime64(on) + (365.25 * random.uniform(low, high, size)).astype("m8[D]")))

    def some(share: float) -> pl.Expr:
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
        first_payment_date=days(-12, 0),
        sex=pick("M", "F"),
        birth_date=days(-95, -55),
        last_name="MADE-UP " + number,
        first_name=pl.lit("SAMPLE"),
    )
    if not level:
        joint, rising, refunded, deferred = some(0.3), some(0.25), some(0.2), some(0.1)
        book = book.with_columns(
            form=pl.when(joint).then(pl.lit("joint")).otherwise("form"),
            first_payment_date=pl.when(deferred).then(days(1, 20)).otherwise("first_payment_date"),
            birth_date=pl.when(deferred).then(days(-65, -55)).otherwise("birth_date"),
            issue_date=pl.when(deferred)
            .then(days(-5, -0.2))
            .otherwise(pl.col("first_payment_date").dt.offset_by("-1mo")),
            certain_months=pl.when(~refunded).then(pick(None, None, 120, 240)),
            joint_sex=pl.when(joint).then(pick("M", "F")),
            joint_birth_date=pl.when(joint).then(days(-90, -55)),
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
    """With accounts, advisors and tax statuses. About one account in ten has two contracts."""
    row = pl.int_range(pl.len())
    nth = row.over("distributor")
    account = nth - nth // 11 + 1 - (nth % 11 == 10)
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
    """Of a book with `as_of`: one of the first distributor's clients has died, and it has sold one more contract."""
    c = pl.col
    plain = (c("form") == "life") & pl.all_horizontal(c("certain_months", "refund", "cola_pct").is_null())
    first = book.filter(plain, c("first_payment_date") < c("as_of"), distributor=DISTRIBUTORS[0])[:1]
    dies = c("contract_id") == first["contract_id"][0]
    sold = first.with_columns(
        contract_id=pl.lit("MADEUPNEW"),
        account_id=pl.lit("ANEW"),
        last_name=pl.lit("MADE-UP NEW"),
        issue_date=on - timedelta(10),
        first_payment_date=on + timedelta(20),
        as_of=on,
    )
    died = book.with_columns(
        death_date=pl.when(dies).then(on - timedelta(12)), as_of=pl.when(dies).then(on).otherwise("as_of")
    )
    return pl.concat([died, sold], how="diagonal")
