"""Writes a first draft of a carrier's layout, from the headers and the contents of its export."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from incomevalue.actuarial.contracts import BY_NAME, REQUIRED
from incomevalue.arguments import argument
from incomevalue.errors import FormatError
from incomevalue.files.dates import NO_DATE, YEAR_LAST
from incomevalue.files.feeds.guess_codes import CodeMeaning, guess_code
from incomevalue.files.feeds.guess_columns import (
    CODED_COLUMNS,
    EMPTY_CELL,
    ColumnSample,
    is_harmless,
    is_in_fractions,
    match_columns,
    sample_columns,
)
from incomevalue.files.feeds.guess_headers import NAMES_BY_KEY, guess_header
from incomevalue.files.feeds.headers import has_long_number, with_whole_header
from incomevalue.files.feeds.layout import UNDECIDED, toml_key
from incomevalue.files.feeds.redefines import ANSWER_FORMS, descriptions_in_question
from incomevalue.files.find_table import find_table
from incomevalue.files.mainframe.copybook import CobolField, Copybook, Description, Variants
from incomevalue.files.mainframe.extract import extract_table, looks_like_ebcdic
from incomevalue.files.options import DATE_FORMATS, ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.table import Table, key

_NUMBER = re.compile(r"-?[0-9]{1,9}(\.[0-9]*)?")
#: A number that can only be a date as YYYYMMDD, or a filler in that form.
_YYYYMMDD = re.compile(r"0?(0001|1[6-9][0-9]{2}|2[0-9]{3}|9999)(0[1-9]|1[0-2])[0-3][0-9](\.0+)?")
_FEWEST_HEADERS = 4
_INTRODUCTION = """\
# A layout for {name}: how its columns and codes become ours. docs/layouts.md describes it.
# Everything here is a guess from headers and contents, so check it. Fill in each "?"."""
_CONSTANTS = ["[constants]  # what every row shares, such as:", '# carrier = "4001"']


class _Key(NamedTuple):
    """Holds one of the keys at the top of a layout. It is written only if its value is not empty or false."""

    name: str
    value: object
    comment: str = ""


def draft_layout(source: Source, options: ReadOptions, copybook: tuple[str, Copybook] | None = None) -> str:
    """Return the text of a layout for an export.

    For a mainframe extract, `copybook` has the path by which the layout is to find the copybook, and the copybook.
    """
    copybook_path, record = copybook or (None, None)
    if record:
        if not source.encoding and looks_like_ebcdic(source.head()):
            source = replace(source, encoding="cp037")
        table = extract_table(source, _with_every_meaning(record), None)
    else:
        table = _find_export(source, options)
    samples, has_totals = sample_columns(table)
    matched = match_columns(samples)
    coded = {name: sample for name, sample in matched.items() if name in CODED_COLUMNS and not sample.has_many_values}
    unmatched = [sample for sample in samples if sample not in matched.values()]
    ignored = [sample.header for sample in unmatched if is_harmless(sample)]
    undecided = [sample.header for sample in unmatched if not is_harmless(sample)]
    fractions = [name for name, sample in matched.items() if is_in_fractions(name, sample)]
    dates = {name: sample for name, sample in matched.items() if BY_NAME[name].kind == "date"}

    keys = [
        _Key("copybook", copybook_path),
        _Key("encoding", source.encoding),
        _Key("sheet", options.sheet),
        *_date_format_keys(dates, options),
        _Key("dates", _date_order(dates.values(), options), "mdy if the month comes first, and dmy if the day does"),
        _Key("decimal", options.decimal),
        _Key("totals", has_totals, "a file with no totals row is taken to be cut short"),
        _Key("fractions", fractions, "0.03 stands for 3%"),
        _Key("ignore", ignored, "make sure that no value depends on these"),
        _Key("undecided", undecided, "move each to [columns], [codes] or ignore"),
    ]
    sections = [_keys_section(keys), _CONSTANTS, _columns_section(matched, coded)]
    if record:
        column_by_header = dict.fromkeys(undecided, "")  # any of these may yet be used
        column_by_header |= {sample.header: "" if name in coded else name for name, sample in matched.items()}
        sections.append(_redefines_section(record, column_by_header))
    sections += [_codes_section(name, sample, matched) for name, sample in coded.items()]

    introduction = _INTRODUCTION.format(name=ascii(source.name)[1:-1])  # escaped, so that it stays within its comment
    return "\n\n".join([introduction, *("\n".join(lines) for lines in sections if lines)]) + "\n"


def _find_export(source: Source, options: ReadOptions) -> Table:
    """Find a header with several columns that we recognise or, failing that, the first wide row of words alone."""

    def is_known(header: str) -> bool:
        return key(header) in NAMES_BY_KEY or (len(header) < 60 and guess_header(header) is not None)

    def has_known_headers(cells: list[str]) -> bool:
        return len({cell for cell in cells if is_known(cell)}) >= _FEWEST_HEADERS

    def is_all_words(cells: list[str]) -> bool:
        return len([cell for cell in cells if cell]) >= _FEWEST_HEADERS and not has_long_number(cells)

    table = find_table(source, has_known_headers, options) or find_table(source, is_all_words, options)
    if table is None:
        raise FormatError(f"{source.name}: found no header; for fixed-width records, give {argument('copybook')}")
    return with_whole_header(table, is_known)


def _with_every_meaning(copybook: Copybook) -> Copybook:
    """Have the fields of a redefinition read too, unless they only give another view of what they redefine."""
    first_described = [field for field in copybook.fields if not field.overlay]
    over_filler = []
    for leaf in _leaves(copybook.descriptions):
        if not any(leaf.overlaps(field) for field in first_described):
            over_filler.append(leaf)
    in_question = descriptions_in_question(copybook, dict.fromkeys([*first_described, *over_filler], ""))
    read_in_every_record = dict.fromkeys([*over_filler, *_leaves(in_question)], ())
    return copybook._replace(variants=Variants(applies=read_in_every_record))


def _leaves(descriptions: Iterable[Description]) -> list[CobolField]:
    return [leaf for description in descriptions for leaf in description.leaves]


def _date_order(columns: Iterable[ColumnSample], options: ReadOptions) -> str | None:
    """Return the order of day and month in dates such as 01/02/2020, or None if there are no such dates."""
    if options.dates in ("mdy", "dmy"):
        return options.dates
    pairs = []
    for column in columns:
        for value in column.values:
            if date := re.match(YEAR_LAST, value):
                pairs.append((int(date[1]), int(date[2])))
    if not pairs:
        return None
    day_is_first = any(first > 12 for first, _ in pairs)
    day_is_second = any(second > 12 for _, second in pairs)
    if day_is_first == day_is_second:
        return UNDECIDED
    return "dmy" if day_is_first else "mdy"


def _date_format_keys(columns: Mapping[str, ColumnSample], options: ReadOptions) -> list[_Key]:
    """Ask about dates that are only a number: once if they are all of one length, and otherwise for each column."""
    examples = {}
    for name, column in columns.items():
        if unclear := [value for value in column.values if _is_unclear_date(value)]:
            examples[name] = max(unclear, key=lambda number: (len(number), number))
    answer = options.dates if options.dates in DATE_FORMATS else UNDECIDED
    keys = [
        _Key(f"date_format.{name}", answer, f"as in {example}: one of {', '.join(DATE_FORMATS)}")
        for name, example in examples.items()
    ]
    if len({len(example) for example in examples.values()}) == 1:
        return [keys[0]._replace(name="date_format")]
    return keys


def _is_unclear_date(value: str) -> bool:
    return bool(_NUMBER.fullmatch(value)) and not re.match(NO_DATE, value) and not _YYYYMMDD.fullmatch(value)


def _keys_section(keys: list[_Key]) -> list[str]:
    lines = []
    for name, value, comment in keys:
        if value:
            line = f"{name} = {_toml_value(value)}"
            lines.append(f"{line}  # {comment}" if comment else line)
    return lines


def _columns_section(matched: Mapping[str, ColumnSample], coded: Mapping[str, ColumnSample]) -> list[str]:
    """List the columns that are copied, and ask for those that every feed needs and that were not found."""
    lines = ["[columns]  # ours = theirs"]
    lines += [f"{name} = {_toml_value(sample.header)}" for name, sample in matched.items() if name not in coded]
    lines += [f'{name} = "{UNDECIDED}"' for name in ("contract_id", *REQUIRED) if name not in matched]
    return lines


def _redefines_section(copybook: Copybook, column_by_header: Mapping[str, str]) -> list[str]:
    """Ask which rows each description applies to. `column_by_header` has the fields that may be used, by name."""
    used = {field: column_by_header[field.name] for field in copybook.fields if field.name in column_by_header}
    questions = {}  # by name, since TOML allows a key only once
    for description in descriptions_in_question(copybook, used):
        first_fields = ", ".join(leaf.name for leaf in description.leaves[:5])
        questions[description.name] = f'{toml_key(description.name)} = "{UNDECIDED}"  # {first_fields}'
    if not questions:
        return []
    return [
        "[redefines]  # these share bytes, so say which rows each applies to:",
        f"# {ANSWER_FORMS}",
        *questions.values(),
    ]


def _codes_section(name: str, sample: ColumnSample, matched: Mapping[str, ColumnSample]) -> list[str]:
    """List each code in a column, with a guess at its meaning and the number of rows that have it."""
    lines = [f"[codes.{toml_key(sample.header)}]"]
    for code, count in sorted(sample.values.items()):
        meaning = {} if EMPTY_CELL.fullmatch(code) else guess_code(name, sample.header, code, matched)
        rows = "1 row" if count == 1 else f"{count:,} rows"
        lines.append(f"{toml_key(code)} = {_inline_table(meaning)}  # {rows}")
    return lines


def _toml_value(value: object) -> str:
    """Write a value as TOML. JSON's form serves, except that TOML also needs the DEL character to be escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _inline_table(meaning: CodeMeaning) -> str:
    if not meaning:
        return "{}"
    pairs = ", ".join(f"{name} = {_toml_value(value)}" for name, value in meaning.items())
    return f"{{ {pairs} }}"
