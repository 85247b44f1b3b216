"""Handles bytes that mean one thing in some records and another in others, by what a layout has said of them."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from incomevalue.files.mainframe.copybook import CobolField, Selection, Variants
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import first_of_each_line, reject

#: Matches a cell that holds something other than zeros and spaces.
_HOLDS_SOMETHING = r"[^0.\s]"


def plain_code(code: str) -> str:
    """Return a code in the form in which codes are compared: in lower case, and with a number as its bare digits.

    A spreadsheet turns the code 01 into 1, and a column of floats turns it into 1.0.
    """
    return re.sub(r"^0*([0-9]+)(?:\.0+)?$", r"\1", " ".join(code.lower().split()))


def apply_variants(
    cells: Mapping[CobolField, pl.Series], lines: pl.Series, variants: Variants
) -> tuple[dict[CobolField, pl.Series], pl.DataFrame]:
    """Return the cells, with each field emptied in the records that it does not apply to, and the rejects.

    A record is rejected if two rival fields apply to it, or if it holds something in bytes that nothing applies to.
    """
    records = _DecodedRecords(cells, lines, variants.selectors)
    applies = {field: records.are_in(selection) for field, selection in variants.applies.items()}
    rejects = []
    for field, rival in variants.rivals:
        reason = f"shares its bytes with {rival.name}, and by [redefines] in the layout both apply to this row{{}}"
        rejects.append(records.rejects(field, applies[field] & applies[rival], RejectCode.UNREADABLE, reason))
    for field, other_selections in variants.otherwise.items():
        unexplained = ~applies[field] & cells[field].str.contains(_HOLDS_SOMETHING).fill_null(False)
        for selection in other_selections:
            unexplained = unexplained & ~records.are_in(selection)
        reason = (
            "is redefined, and [redefines] in the layout does not say what it means in this row{}: add the code "
            "to the description that applies, or to FILLER if none does"
        )
        rejects.append(records.rejects(field, unexplained, RejectCode.UNKNOWN_CODE, reason))
    emptied = {field: cells[field].set(~mask, None) for field, mask in applies.items()}
    return {**cells, **emptied}, first_of_each_line(rejects)


class _DecodedRecords:
    """Holds a chunk of records, and picks records out by the codes in their selector fields."""

    def __init__(
        self, cells: Mapping[CobolField, pl.Series], lines: pl.Series, selectors: Sequence[CobolField]
    ) -> None:
        self._cells = cells
        self._lines = lines
        self._written_codes = {selector: cells[selector].fill_null("") for selector in selectors}
        self._plain_codes = {
            selector: written.replace({code: plain_code(code) for code in written.unique()})
            for selector, written in self._written_codes.items()
        }

    def are_in(self, selection: Selection) -> pl.Series:
        """Say which records meet all the conditions."""
        mask = self._lines.is_not_null()  # true of every record
        for condition in selection:
            mask = mask & self._plain_codes[condition.field].is_in(list(condition.codes))
        return mask

    def rejects(self, field: CobolField, mask: pl.Series, code: RejectCode, reason: str) -> pl.DataFrame:
        """List some records as rejected. The `{}` in `reason` is replaced by words such as ", where OPT is 'JS'"."""
        columns = [self._lines, self._cells[field].alias(field.name)]
        clauses = []
        for number, (selector, written) in enumerate(self._written_codes.items()):
            columns.append(written.alias(f"_{number}"))
            clauses.append(pl.format(f"{selector.name} is '{{}}'", pl.col(f"_{number}")))
        where = pl.format(", where {}", pl.concat_str(clauses, separator=" and ")) if clauses else pl.lit("")
        return reject(pl.DataFrame(columns).filter(mask), code, field.name, pl.format(reason, where))
