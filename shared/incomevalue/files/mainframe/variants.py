"""Bytes that mean one thing in some records and another in others, and the records that each meaning applies to."""

import re
from collections.abc import Iterator, Mapping

import polars as pl

from incomevalue.files.mainframe.copybook import CobolField, Rows, Variants
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import first_of_each_line, reject


def plain_code(code: str) -> str:
    """A spreadsheet turns the code 01 into 1, and a column of floats into 1.0."""
    return re.sub(r"^0*([0-9]+)(?:\.0+)?$", r"\1", " ".join(code.lower().split()))


def where_they_apply(
    cells: Mapping[CobolField, pl.Series], lines: pl.Series, variants: Variants
) -> tuple[dict[CobolField, pl.Series], pl.DataFrame]:
    """Empty each field in the records that it does not apply to, and reject those that the layout does not settle."""
    codes = {}
    for selector in variants.selectors:
        written = cells[selector].fill_null("")
        codes[selector] = written.replace({code: plain_code(code) for code in written.unique()})

    def meet(rows: Rows) -> pl.Series:
        met = lines.is_not_null()
        for condition in rows:
            met = met & codes[condition.field].is_in(list(condition.codes))
        return met

    applies = {one: meet(rows) for one, rows in variants.applies.items()}

    def rejected(one: CobolField, which: pl.Series, code: RejectCode, reason: str) -> pl.DataFrame:
        said = [pl.format(f"{s.name} is '{{}}'", pl.col(f"_{n}")) for n, s in enumerate(variants.selectors)]
        selectors = (cells[s].fill_null("").alias(f"_{n}") for n, s in enumerate(variants.selectors))
        rows = pl.DataFrame([lines, cells[one].alias(one.name), *selectors]).filter(which)
        place = pl.format(", where {}", pl.concat_str(said, separator=" and ")) if said else pl.lit("")
        return reject(rows, code, one.name, pl.format(reason, place))

    def faults() -> Iterator[pl.DataFrame]:
        for one, other in variants.rivals:
            why = f"shares its bytes with {other.name}, and by [redefines] in the layout both apply to this row{{}}"
            yield rejected(one, applies[one] & applies[other], RejectCode.UNREADABLE, why)
        for one, others in variants.otherwise.items():
            unsettled = ~applies[one] & cells[one].str.contains(r"[^0.\s]").fill_null(False)
            for rows in others:
                unsettled = unsettled & ~meet(rows)
            why = (
                "is redefined, and [redefines] in the layout does not say what it means in this row{}: add the code "
                "to the description that applies, or to FILLER if none does"
            )
            yield rejected(one, unsettled, RejectCode.UNKNOWN_CODE, why)

    emptied = {one: cells[one].set(~which, None) for one, which in applies.items()}
    return {**cells, **emptied}, first_of_each_line(faults())
