"""A totals row, which is checked against the rows and so catches a file that has lost some."""

import re
from collections import Counter

import polars as pl

from incomevalue.errors import FormatError
from incomevalue.files.cells import Typed
from incomevalue.files.feeds.whole_feed import is_live
from incomevalue.files.table import Table

c = pl.col
#: A cell that is only the label of a totals row.
TOTAL = r"(?i)^((sub|grand)[- ]?)?totals?\b"
_LABEL = re.compile(r"(?i)\b(?:(?:sub|grand)[- ]?)?totals?\b|^\W*(?:sum|trailer)\b")
_ONLY_A_COUNT = re.compile(r"(?i)^\W*(?:(?:record|row|contract|policy) )?count\b|^\W*number of\b")
#: A units row, or a title, may say so.
_SCALED = re.compile(r"(?i)\(\$? ?'?000'?s?\)|\$'?000'?s?\b|\bin (?:\$ ?)?(?:thousands|millions|cents)\b")
#: Whatever those three patterns match has one of these in a cell.
_TELLING_WORDS = "(?i)total|sum|trailer|count|number|000|thousands|millions|cents"
#: Columns that have no sum, so that a whole number under one is a count.
_NOT_SUMMED = ("contract_id", "form", "sex", "last_name", "birth_date", "first_payment_date")
_COUNT = re.compile(
    r"(?i)([0-9][0-9,]*) *(?:rows?|records?|contracts?|policies)"
    r"|(?:count|rows|records|contracts|policies)\W+([0-9][0-9,]*)"
)
_AMOUNTS = ("payment", "premium", "paid_to_date", "actuarial_value", "commuted_value", "compensation_value")
#: A contract has at least one of these, and a totals row has none.
_OF_A_CONTRACT = ("first_payment_date", "birth_date")


class Totals:
    """A total may be of the rows since the last one or of all above it, or at the top of all below; and with or without
    those that are terminated."""

    def __init__(self, table: Table, places: dict[str, str]) -> None:
        self._name, self._places = table.name, places
        self._amounts = [name for name in _AMOUNTS if name in places]
        self._whole, self._lately = Counter[str](), Counter[str]()
        self._at_the_top: list[tuple[int, dict[str, int]]] = []
        #: Whether a totals row covers every row so far.
        self.closed, self._seen, self.notes = False, False, list[str]()
        for title in table.titles:
            self._refuse_if_scaled(title.line, " ".join(title.cells))

    def take(self, chunk: Typed) -> list[int]:
        """Check and return the lines of this chunk's totals rows."""
        rows = chunk.rows.with_columns(
            (chunk.text[self._places[name]].is_not_null() & chunk.rows[name].is_null()).alias(f"unread {name}")
            for name in self._amounts
            if chunk.rejects.height
        )
        self._count({"torn": chunk.rejects.join(rows, on="line", how="anti").height} if chunk.rejects.height else {})
        lines, start = [], 0
        for at in self._worth_a_look(chunk):
            row = rows.row(at, named=True)
            words = " ".join(cell for cell in chunk.text.drop("line").row(at) if cell)
            self._refuse_if_scaled(row["line"], words)
            label = row["contract_id"] or ""
            has_an_id = label and not (_LABEL.search(label) or _ONLY_A_COUNT.search(label) or label.isdigit())
            labelled = bool(_LABEL.search(words) or _ONLY_A_COUNT.search(words)) and not has_an_id
            said = {name: round(100 * row[name]) for name in self._amounts if row[name] is not None}
            unsummed = [chunk.text[place][at] or "" for name, place in self._places.items() if name in _NOT_SUMMED]
            if _ONLY_A_COUNT.search(words) and len(re.findall(r"[0-9][0-9,.]*", words)) == 1 == len(said):
                unsummed, said = [str(said.popitem()[1] // 100)], {}
            if labelled or (any(said.values()) and not label):
                self._add(rows[start:at])
                start = at
                if self._check(row["line"], said | _counted(words, unsummed), labelled):
                    self.closed = not re.search("(?i)sub[- ]?total", words)
                    lines.append(row["line"])
                    start = at + 1
        self._add(rows[start:])
        return lines

    def _worth_a_look(self, chunk: Typed) -> pl.Series:
        """Return the rows that are no contracts and may be totals. Each is slow to judge, and there may be millions."""
        undated = pl.all_horizontal(c(name).is_null() for name in _OF_A_CONTRACT if name in chunk.rows.columns)
        found = chunk.rows.select(undated.arg_true()).to_series()
        if found.is_empty():
            return found
        has_an_amount = pl.any_horizontal(False, *(c(name).is_not_null() for name in self._amounts))
        unlabelled = chunk.rows[found].select(c("contract_id").is_null() & has_an_amount).to_series()
        filled = [column.name for column in chunk.text.drop("line") if column.count()]
        worded = chunk.text.select(filled)[found].select(pl.any_horizontal(pl.all().str.contains(_TELLING_WORDS)))
        return found.filter(unlabelled | worded.to_series().fill_null(False))

    def finish(self) -> None:
        for line, said in self._at_the_top:
            self._check(line, said, labelled=True, at_the_end=True)
            self.closed = True
        if self._seen and not self.closed:
            self.notes.append(f"{self._name}: has totals, but none at its end; is it cut short?")

    def _refuse_if_scaled(self, line: int, words: str) -> None:
        if found := _SCALED.search(words):
            raise FormatError(f"{self._name}, line {line}: says {found[0]!r}, and amounts must be in dollars")

    def _count(self, counts: dict[str, int]) -> None:
        self._whole.update(counts)
        self._lately.update(counts)

    def _add(self, rows: pl.DataFrame) -> None:
        self.closed = self.closed and rows.is_empty()
        live = is_live(rows)
        figures = {name: (100 * c(name)).round().cast(pl.Int64, strict=False) for name in self._amounts}
        figures["rows"] = c("line").is_not_null().cast(pl.Int64)
        if "stream" in rows.columns:
            figures["contracts"] = c("contract_id").is_first_distinct().cast(pl.Int64)
        sums = rows.select(
            *(figure.sum().alias(name) for name, figure in figures.items()),
            *((figure * live.cast(pl.Int64)).sum().alias(f"live {name}") for name, figure in figures.items()),
            c("^unread .*$").sum(),
        )
        self._count(sums.row(0, named=True))

    def _check(self, line: int, said: dict[str, int], labelled: bool, *, at_the_end: bool = False) -> bool:
        """Whether it is a totals row. One with no label is taken for one only if it adds up."""
        if labelled and not self._whole["rows"] and not at_the_end:
            self._at_the_top.append((line, said))
            return True
        unsure = [name for name in said if self._whole["torn"] or self._whole[f"unread {name}"]]
        for name, total in said.items():
            kinds = [name, "contracts"] if name == "rows" else [name]
            sums = [
                counts[f"{live}{kind}"]
                for counts in (self._whole, self._lately)
                for live in ("", "live ")
                for kind in kinds
            ]
            if name not in unsure and total not in sums:
                if not labelled:
                    return False
                shown = [f"{figure:,}" if name == "rows" else f"{figure / 100:,.2f}" for figure in (total, sums[0])]
                raise FormatError(
                    f"{self._name}, line {line}: the totals row has {shown[0]} for {name}, and the rows come to "
                    f"{shown[1]}; have some been lost, or is the file cut short?"
                )
        if unsure or not said:
            cause = "some rows cannot be read" if unsure else "it has no amount or count that we use"
            self.notes.append(f"{self._name}, line {line}: the totals row cannot be checked, since {cause}")
        self._seen, self._lately = True, Counter()
        return True


def _counted(words: str, unsummed: list[str]) -> dict[str, int]:
    """A count stands in words, or alone in a cell."""
    found = _COUNT.search(words)
    counts = (
        [found[1] or found[2]] if found else [cell for cell in unsummed if re.fullmatch(" *[1-9][0-9,]{0,9} *", cell)]
    )
    return {"rows": int(counts[0].replace(",", ""))} if counts else {}
