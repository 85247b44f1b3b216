"""Rules that rows must pass, and the record of those that do not."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.reject_codes import RejectCode

REJECTS = pl.Schema(
    {
        "line": pl.Int64,
        "contract_id": pl.String,
        "column": pl.String,
        "value": pl.String,
        "reason": pl.String,
        "code": pl.String,
    }
)


class Rule(NamedTuple):
    """A row is rejected when `broken` is true; a null counts as passing."""

    code: RejectCode
    column: str
    broken: pl.Expr
    reason: str
    #: Other columns that could have met the rule, had they not been empty.
    instead: tuple[str, ...] = ()


def filler_column(name: str) -> str:
    """The column in which a reader keeps the cells of `name` that held a filler, such as N/A."""
    return f"_filler in {name}"


def not_after(column: str, today: date) -> Rule:
    return Rule(RejectCode.IN_THE_FUTURE, column, pl.col(column) > today, f"is in the future: today is {today}")


def taken_for_nothing(filler: pl.Expr, dtype: pl.DataType | None) -> pl.Expr:
    """What a reason says of a filler, where it would say "is empty" of an empty cell."""
    nothing = "no date" if dtype == pl.Date else "no value"
    return pl.format(f"is taken for {nothing}, since '{{}}' is a filler", filler)


class Sifted(NamedTuple):
    """Every row that went in is in exactly one of the two."""

    rows: pl.DataFrame
    rejects: pl.DataFrame


def sift(frame: pl.DataFrame, rules: Sequence[Rule]) -> Sifted:
    """Split a frame that has a `line` column. A rejected row is listed once, under the first rule it breaks."""
    found = frame.select(rule.broken.any().alias(str(number)) for number, rule in enumerate(rules))
    rules = [rule for rule, column in zip(rules, found, strict=True) if column.item()]
    if not rules or frame.is_empty():
        return Sifted(frame, REJECTS.to_frame())
    which = frame.select(pl.coalesce(pl.when(rule.broken).then(n) for n, rule in enumerate(rules))).to_series()
    broken = which.is_not_null()
    bad = frame.with_columns(_rule=which).filter(broken)
    rejects = [_breaking(rows, rules[number]) for (number,), rows in bad.partition_by("_rule", as_dict=True).items()]
    return Sifted(frame.filter(~broken), gather(rejects))


def _breaking(rows: pl.DataFrame, rule: Rule) -> pl.DataFrame:
    """List the rows that break a rule. A cell that held a filler is shown, and is not said to be empty."""

    def taken(name: str) -> pl.Expr:
        filler = pl.col(filler_column(name))
        if name in rows.columns:  # something else may have filled it since
            filler = pl.when(pl.col(name).is_null()).then(filler)
        return taken_for_nothing(filler, rows.schema.get(name))

    reason = pl.lit(rule.reason)
    if filler_column(rule.column) in rows.columns:
        rest = rule.reason.removeprefix("is empty") if rule.reason.startswith("is empty") else f": {rule.reason}"
        reason = pl.coalesce(taken(rule.column) + rest, reason)
    for name in rule.instead:
        if filler_column(name) in rows.columns:
            reason = pl.coalesce(reason + f"; {name} " + taken(name), reason)
    rejects = reject(rows, rule.code, rule.column, reason)
    if filler_column(rule.column) in rows.columns:
        rejects = rejects.with_columns(pl.col("value").fill_null(rows[filler_column(rule.column)]))
    return rejects


def reject(rows: pl.DataFrame, code: RejectCode | pl.Expr, column: str, reason: str | pl.Expr) -> pl.DataFrame:
    """List all of `rows` as rejected."""

    def text(name: str) -> pl.Expr:
        return (pl.col(name) if name in rows.columns else pl.lit(None)).cast(pl.String).str.slice(0, 80)

    return rows.select(
        pl.col("line").cast(pl.Int64),
        contract_id=text("contract_id"),
        column=pl.lit(column),
        value=text(column),
        reason=pl.lit(reason) if isinstance(reason, str) else reason,
        code=pl.lit(code.value) if isinstance(code, RejectCode) else code,
    )


def gather(rejects: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Several lists of rejects as one, in the order of the file."""
    found = [some for some in rejects if some.height]
    return pl.concat(found).sort("line", maintain_order=True) if found else REJECTS.to_frame()


def without(rows: pl.DataFrame, rejects: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(~pl.col("line").is_in(rejects["line"].implode())) if rejects.height else rows


def describe(rejects: pl.DataFrame, most: int = 10) -> list[str]:
    """The first few rejects as sentences."""
    lines = [
        f"line {line}{f' ({contract})' if contract else ''}, {column}{f' = {value!r}' if value else ''}: {reason}"
        for line, contract, column, value, reason in rejects.head(most)
        .select("line", "contract_id", "column", "value", "reason")
        .iter_rows()
    ]
    return [*lines, f"and {rejects.height - most:,} more"] if rejects.height > most else lines


def first_of_each_line(rejects: Iterable[pl.DataFrame]) -> pl.DataFrame:
    found = gather(rejects)
    return found.unique("line", keep="first", maintain_order=True) if found.height else found
