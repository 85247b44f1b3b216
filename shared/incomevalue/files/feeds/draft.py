"""A first draft of a carrier's layout, from its export's headers and contents."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field, replace

import polars as pl

from incomevalue.actuarial.contracts import BY_NAME, COLUMNS, REQUIRED
from incomevalue.arguments import argument
from incomevalue.errors import FormatError
from incomevalue.files.dates import NO_DATE, NUMERIC
from incomevalue.files.feeds.guess_codes import Meaning, meaning
from incomevalue.files.feeds.guess_headers import OURS, guess, says_second_life
from incomevalue.files.feeds.headers import with_whole_header
from incomevalue.files.feeds.layout import UNDECIDED, toml_key
from incomevalue.files.feeds.redefines import ANSWERS, in_question
from incomevalue.files.feeds.totals import TOTAL
from incomevalue.files.find_table import find_table
from incomevalue.files.mainframe.copybook import Copybook, Variants
from incomevalue.files.mainframe.extract import extract_table, looks_like_ebcdic
from incomevalue.files.options import DATE_FORMATS, ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, key

#: A column with more different values than this is not one of codes, and only so many are kept as a sample.
MOST_CODES = 500
_CODED = {column.name for column in COLUMNS if column.kind == "choice"} | {"frequency"}
_SHAPES = {
    "date": r"[0-9]{1,4}[-/. ]\w{1,9}[-/. ][0-9]{2,4}.*|[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}|"
    r"[0-9]{4,9}(\.0+)?|-[0-9]{1,5}|0+",
    "participant": r"0*[0-9]{1,4}(\.0)?",
    **dict.fromkeys(("money", "number", "whole", "percent"), r"[-($ ]*[0-9.][0-9,. /]*[%)-]?( ?(y|m)[a-z]*)?"),
}
#: Words in a header that make its column something near ours, and not the same.
_DOUBTFUL = {
    "payment": "orig|initial|base|first|annual|year|month|net|prior",
    "premium": "annual|year|month|modal|net|remain|last",
    **dict.fromkeys(("certain_years", "certain_months"), r"remain|\brem\b|left|unexpired|payments|pmts"),
    "survivor_pct": "reduc|cut|amount|amt",
}
_NUMBER = re.compile(r"-?[0-9]{1,9}(\.[0-9]*)?")
_YYYYMMDD = re.compile(r"0?(0001|1[6-9][0-9]{2}|2[0-9]{3}|9999)(0[1-9]|1[0-2])[0-3][0-9](\.0+)?")
_EMPTY = re.compile(r"(?i)\W*|n/?a|null|none")
#: Columns that we have no use for, and that say nothing of a contract's terms.
_HARMLESS = re.compile(
    r"(?i)name|addr|street|city|state|zip|postal|country|phone|email|ssn|\btin\b|product|branch|region"
)
_ABOUT = """\
# A layout for {name}: how its columns and codes become ours. docs/layouts.md describes it.
# Everything here is a guess from headers and contents, so check it. Fill in each "?".
"""


@dataclass(eq=False)
class _Column:
    header: str
    values: Counter[str] = field(default_factory=Counter)
    many: bool = False

    def mostly(self, pattern: str) -> bool:
        counts = {value: count for value, count in self.values.items() if not _EMPTY.fullmatch(value)}
        return 10 * sum(n for value, n in counts.items() if re.fullmatch(pattern, value, re.I)) >= 8 * sum(
            counts.values()
        )


def draft_layout(source: Source, options: ReadOptions, copybook: tuple[str, Copybook] | None = None) -> str:
    """The text of the file. `copybook` has the name by which the layout is to find it."""
    if copybook and not source.encoding and looks_like_ebcdic(source.head()):
        source = replace(source, encoding="cp037")
    table = extract_table(source, _with_every_meaning(copybook[1]), None) if copybook else _find(source, options)
    columns, has_totals = _profile(table)
    chosen: dict[str, _Column] = {}
    proposals = [(column, _proposed(column)) for column in columns]
    for column, name in sorted(proposals, key=lambda pair: key(pair[0].header) not in OURS):
        if name:
            chosen.setdefault(name, column)
    chosen = {name: column for column in columns for name, taken in chosen.items() if taken is column}
    rest = [column for column in columns if column not in chosen.values()]
    ignore = [column.header for column in rest if _is_harmless(column)]

    keys: list[tuple[str, object, str]] = [
        ("copybook", copybook and copybook[0], ""),
        ("encoding", source.encoding, ""),
        ("sheet", options.sheet, ""),
        *_date_keys({name: column for name, column in chosen.items() if BY_NAME[name].kind == "date"}, options),
        ("decimal", options.decimal, ""),
        ("totals", has_totals, "a file with no totals row is taken to be cut short"),
        ("fractions", [name for name, column in chosen.items() if _in_fractions(name, column)], "0.03 stands for 3%"),
        ("ignore", ignore, "make sure that no value depends on these"),
        ("undecided", [c.header for c in rest if c.header not in ignore], "move each to [columns], [codes] or ignore"),
    ]
    lines = [f"{name} = {_toml(value)}" + f"  # {why}" * bool(why) for name, value, why in keys if value]
    lines += [
        "",
        "[constants]  # what every row shares, such as:",
        '# carrier = "4001"',
        "",
        "[columns]  # ours = theirs",
    ]
    coded = {name: column for name, column in chosen.items() if name in _CODED and not column.many}
    lines += [f"{name} = {_toml(column.header)}" for name, column in chosen.items() if name not in coded]
    lines += [f'{name} = "{UNDECIDED}"' for name in ("contract_id", *REQUIRED) if name not in chosen]
    if copybook:
        gives = {column.header: "" for column in rest if column.header not in ignore}
        gives |= {column.header: "" if name in coded else name for name, column in chosen.items()}
        lines += _redefines(copybook[1], gives)
    for name, column in coded.items():
        lines += ["", f"[codes.{toml_key(column.header)}]"]
        for code, count in sorted(column.values.items()):
            found = {} if _EMPTY.fullmatch(code) else meaning(name, column.header, code, chosen)
            lines.append(f"{toml_key(code)} = {_inline(found)}  # {count:,} row{'s' * (count > 1)}")
    return _ABOUT.format(name=ascii(source.name)[1:-1]) + "\n" + "\n".join(lines).lstrip("\n") + "\n"


def _with_every_meaning(copybook: Copybook) -> Copybook:
    """Have the fields of a redefinition read too, unless they only give another view of what they redefine."""
    first = [field for field in copybook.fields if not field.overlay]
    leaves = [leaf for area in copybook.areas for one in area for leaf in one.leaves]
    over_filler = [leaf for leaf in leaves if not any(leaf.overlaps(field) for field in first)]
    questions = in_question(copybook, dict.fromkeys([*first, *over_filler], ""))
    fields = [*over_filler, *(leaf for one in questions for leaf in one.leaves)]
    return copybook._replace(variants=Variants(applies=dict.fromkeys(fields, ())))


def _redefines(copybook: Copybook, gives: dict[str, str]) -> list[str]:
    """Ask which rows each description applies to. `gives` has our column, if any, for each field that may be used."""
    uses = {field: gives[field.name] for field in copybook.fields if field.name in gives}
    questions = {}
    for one in in_question(copybook, uses):
        names = [leaf.name for leaf in one.leaves]
        questions[one.name] = f'{toml_key(one.name)} = "{UNDECIDED}"  # {", ".join(names[:5])}'
    if not questions:
        return []
    return [
        "",
        "[redefines]  # these share bytes, so say which rows each applies to:",
        f"# {ANSWERS}",
        *questions.values(),
    ]


def _find(source: Source, options: ReadOptions) -> Table:
    def is_known(header: str) -> bool:
        return key(header) in OURS or bool(len(header) < 60 and guess(header))

    def all_words(cells: list[str]) -> bool:
        return sum(map(bool, cells)) >= 4 and not any(re.search("[0-9]{3}", cell) for cell in cells)

    table = find_table(source, lambda cells: sum(map(is_known, set(cells))) >= 4, options)
    if (table := table or find_table(source, all_words, options)) is None:
        raise FormatError(f"{source.name}: found no header; for fixed-width records, give {argument('copybook')}")
    return with_whole_header(table, is_known)


def _profile(table: Table) -> tuple[list[_Column], bool]:
    """What each column holds, and whether there is a totals row."""
    columns, has_totals = {str(place): _Column(header) for place, header in enumerate(table.headers) if header}, False
    for rows, _ in table.chunks():
        cells = rows.select(pl.col(columns).str.strip_chars().replace("", None))
        label = _saying(TOTAL)
        totals = cells.select(
            label.fill_null(False) & (2 * pl.sum_horizontal(pl.all().is_null()) >= cells.width)
        ).to_series()
        has_totals = has_totals or cells.filter(totals).select(_saying(r"(?i)^(grand[- ]?)?totals?\b").any()).item()
        for values in cells.filter(~totals):
            column = columns[values.name]
            if not column.many:
                column.values.update(dict(values.drop_nulls().value_counts(name="n").head(MOST_CODES + 1).iter_rows()))
                column.many = len(column.values) > MOST_CODES
    return list(columns.values()), has_totals


def _saying(label: str) -> pl.Expr:
    return pl.any_horizontal(pl.all().str.contains(label))


def _proposed(column: _Column) -> str | None:
    """By its header, if its contents agree; failing that by its contents alone."""
    guessed = guess(column.header)
    if name := OURS.get(key(column.header)) or (guessed and guessed.column):
        return name if _agrees(column, name) else None
    if column.many or not column.values or says_second_life(column.header):
        return None
    if column.mostly("m|f|male|female") and not column.mostly("m"):
        return "sex"
    if column.mostly("monthly|quarterly|semi.?annual(ly)?|annual(ly)?|[mqsa]") and not column.mostly("[sam]"):
        return "frequency"
    return (
        "form"
        if column.mostly(r".*\b(life|certain|j ?& ?s|joint|refund)\b.*") and not _HARMLESS.search(column.header)
        else None
    )


def _agrees(column: _Column, name: str) -> bool:
    kind = BY_NAME[name].kind
    if re.search(_DOUBTFUL.get(name, "^$"), column.header.lower()):
        return False
    if name == "last_payment_date" and "last" in column.header.lower():  # as often the latest that was made
        return not column.values
    is_a_date = column.values and column.mostly(_SHAPES["date"]) and not column.mostly("-?[0-9]{1,7}|[0-9,]+[.][0-9]+")
    if is_a_date and (name in _CODED or kind == "money"):
        return False
    return name in _CODED or column.mostly(_SHAPES.get(kind, ".*"))


def _is_harmless(column: _Column) -> bool:
    guessed = guess(column.header)
    return bool(_HARMLESS.search(column.header)) and not (guessed and guessed.cells)


def _in_fractions(name: str, column: _Column) -> bool:
    below = r"0*[01]?\.[0-9]+|0*[01]" if name in ("survivor_pct", "refund_pct") else r"0*\.0[0-9]+|0+(\.0+)?"
    return BY_NAME[name].kind == "percent" and column.mostly(below) and not column.mostly(r"[0.]+")


def _date_keys(columns: dict[str, _Column], options: ReadOptions) -> list[tuple[str, object, str]]:
    values = [value for column in columns.values() for value in column.values]
    pairs = [(int(found[1]), int(found[2])) for value in values if (found := re.match(NUMERIC, value))]
    orders = {"dmy" for first, _ in pairs if first > 12} | {"mdy" for _, second in pairs if second > 12}
    order: str | None = options.dates if options.dates in ("mdy", "dmy") else None
    if pairs and not order:
        order = orders.pop() if len(orders) == 1 else UNDECIDED
    return [*_date_formats(columns, options), ("dates", order, "mdy if the month comes first, and dmy if the day does")]


def _date_formats(columns: dict[str, _Column], options: ReadOptions) -> list[tuple[str, object, str]]:
    """Ask about dates that are only a number: once if they are all of one length, and otherwise for each column."""
    examples = {}
    for name, column in columns.items():
        numbers = [value for value in column.values if _NUMBER.fullmatch(value) and not re.match(NO_DATE, value)]
        if unclear := [number for number in numbers if not _YYYYMMDD.fullmatch(number)]:
            examples[name] = max(unclear, key=lambda number: (len(number), number))
    answer = options.dates if options.dates in DATE_FORMATS else UNDECIDED
    questions = {name: f"as in {example}: one of {', '.join(DATE_FORMATS)}" for name, example in examples.items()}
    if len({len(example) for example in examples.values()}) == 1:
        return [("date_format", answer, next(iter(questions.values())))]
    return [(f"date_format.{name}", answer, question) for name, question in questions.items()]


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _inline(found: Meaning) -> str:
    return f"{{ {', '.join(f'{name} = {_toml(value)}' for name, value in found.items())} }}" if found else "{}"
