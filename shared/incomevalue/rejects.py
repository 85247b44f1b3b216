"""Rows are checked against rules here, and each row that breaks one is recorded as a reject."""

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
    """Name the column in which a reader keeps the cells of `name` that held a filler, such as N/A."""
    return f"_filler in {name}"


def not_after(column: str, today: date) -> Rule:
    """Make the rule that a date must not be in the future."""
    return Rule(RejectCode.IN_THE_FUTURE, column, pl.col(column) > today, f"is in the future: today is {today}")


def taken_for_nothing(filler: pl.Expr, dtype: pl.DataType | None) -> pl.Expr:
    """Say of a filler what a reason would say of an empty cell with "is empty"."""
    nothing = "no date" if dtype == pl.Date else "no value"
    return pl.format(f"is taken for {nothing}, since '{{}}' is a filler", filler)


class Sifted(NamedTuple):
    """These are the rows that passed and the rejects. Every row that went in is in exactly one of the two."""

    rows: pl.DataFrame
    rejects: pl.DataFrame


def sift(frame: pl.DataFrame, rules: Sequence[Rule]) -> Sifted:
    """Split a frame that has a `line` column. A rejected row is listed once, under the first rule it breaks."""
    is_ever_broken = frame.select(rule.broken.any().alias(str(number)) for number, rule in enumerate(rules))
    rules = [rule for rule, answer in zip(rules, is_ever_broken, strict=True) if answer.item()]
    if not rules or frame.is_empty():
        return Sifted(frame, REJECTS.to_frame())
    first_broken = pl.coalesce(pl.when(rule.broken).then(number) for number, rule in enumerate(rules))
    rule_numbers = frame.select(first_broken).to_series()
    is_rejected = rule_numbers.is_not_null()
    by_rule = frame.with_columns(_rule=rule_numbers).filter(is_rejected).partition_by("_rule", as_dict=True)
    rejects = [_rejects_under(rules[number], rows) for (number,), rows in by_rule.items()]
    return Sifted(frame.filter(~is_rejected), gather(rejects))


def _rejects_under(rule: Rule, rows: pl.DataFrame) -> pl.DataFrame:
    """List the rows that break a rule. A cell that held a filler is shown, and is not said to be empty."""

    def has_fillers(name: str) -> bool:
        return filler_column(name) in rows.columns

    def about_filler(name: str) -> pl.Expr:
        filler = pl.col(filler_column(name))
        if name in rows.columns:  # something else may have filled the cell since
            filler = pl.when(pl.col(name).is_null()).then(filler)
        return taken_for_nothing(filler, rows.schema.get(name))

    reason = pl.lit(rule.reason)
    if has_fillers(rule.column):
        if rule.reason.startswith("is empty"):
            ending = rule.reason.removeprefix("is empty")
        else:
            ending = f": {rule.reason}"
        reason = pl.coalesce(about_filler(rule.column) + ending, reason)
    for name in rule.instead:
        if has_fillers(name):
            reason = pl.coalesce(reason + f"; {name} " + about_filler(name), reason)
    rejects = reject(rows, rule.code, rule.column, reason)
    if has_fillers(rule.column):
        rejects = rejects.with_columns(pl.col("value").fill_null(rows[filler_column(rule.column)]))
    return rejects


def reject(rows: pl.DataFrame, code: RejectCode | pl.Expr, column: str, reason: str | pl.Expr) -> pl.DataFrame:
    """List all of `rows` as rejected."""

    def text(name: str) -> pl.Expr:
        if name not in rows.columns:
            return pl.lit(None, pl.String)
        return pl.col(name).cast(pl.String).str.slice(0, 80)

    return rows.select(
        pl.col("line").cast(pl.Int64),
        contract_id=text("contract_id"),
        column=pl.lit(column),
        value=text(column),
        reason=pl.lit(reason) if isinstance(reason, str) else reason,
        code=pl.lit(code.value) if isinstance(code, RejectCode) else code,
    )


def gather(rejects: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Combine several lists of rejects, in the order of the file."""
    lists = [frame for frame in rejects if frame.height]
    if not lists:
        return REJECTS.to_frame()
    return pl.concat(lists).sort("line", maintain_order=True)


def first_of_each_line(rejects: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Combine several lists of rejects, and keep only the first reason for each line."""
    combined = gather(rejects)
    if combined.is_empty():
        return combined
    return combined.unique("line", keep="first", maintain_order=True)


def without(rows: pl.DataFrame, rejects: pl.DataFrame) -> pl.DataFrame:
    """Remove the rows whose lines are among the rejects."""
    if rejects.is_empty():
        return rows
    return rows.filter(~pl.col("line").is_in(rejects["line"].implode()))


def describe(rejects: pl.DataFrame, most: int = 10) -> list[str]:
    """Word the first few rejects as sentences, and count the rest."""
    sentences = []
    for row in rejects.head(most).iter_rows(named=True):
        place = f"line {row['line']}"
        if row["contract_id"]:
            place += f" ({row['contract_id']})"
        cell = row["column"]
        if row["value"]:
            cell = f"{cell} = {row['value']!r}"
        sentences.append(f"{place}, {cell}: {row['reason']}")
    if rejects.height > most:
        sentences.append(f"and {rejects.height - most:,} more")
    return sentences
