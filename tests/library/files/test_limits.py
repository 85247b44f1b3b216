"""Tests small files that come to a great deal when they are read. All of their contents are made up."""

import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from incomevalue import InputError, ReadOptions
from incomevalue.files import size_limits
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from tests.contracts import EXPECTED
from tests.feeds import HEADER, ROW, outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
LIFE = EXPECTED["life"]
#: As many commas as bring a header of nine names to a spreadsheet's last column.
COMMAS = "," * 16_375
NAMED = f"{HEADER},last_name,cola_pct"
QUOTES = "date,market,carrier,sex,age,certain_years,premium,monthly_income"

#: A program that values each file and submits it to a gateway, within 2 GB of memory, and records their messages.
UNDER_A_CAP = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
from pathlib import Path
from incomevalue_cli.main import main
from tests.contracts import ON
from tests.gateway.weeks import Gateway

messages = {}
for path in sorted(Path("files").iterdir()):
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            main(["value", str(path), *sys.argv[1:], "-o", f"{path.name}.csv"])
        except SystemExit as stopped:
            messages[path.name] = [f"{printed.getvalue()} {stopped.code}"]
    try:
        feed = Gateway(Path(f"home of {path.name}")).feed(path.read_bytes(), ON, "4001")
        messages[path.name].append(f"{feed.state} {feed.total.contracts} {feed.notes}")
    except ValueError as error:
        messages[path.name].append(str(error))
Path("messages.json").write_text(json.dumps(messages))
"""


def rows(count, ending=""):
    return "".join(f"A{number},{ROW}{ending}\n" for number in range(count))


def workbook(count, last_name="Madeup", more=lambda sheet: None):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet("Book")
        sheet.xls_strmax = 2**21  # as another program might write it
        sheet.write_row(0, 0, [*HEADER.split(","), "distributor", "last_name"])
        for number in range(count):
            sheet.write_row(number + 1, 0, [f"A{number}", *ROW.split(","), "0015"])
        if last_name:
            sheet.write_column(1, 8, [last_name] * count)
        more(sheet)
    return content.getvalue()


def parquet(count, **more):
    """Return a feed as Parquet. Each further column has one value, which is stored once."""
    frame = pl.read_csv(f"{HEADER},distributor\n{rows(count, ',15')}".encode(), infer_schema=False)
    for name, value in more.items():
        frame = frame.with_columns(pl.Series(name, [value], pl.Categorical).new_from_index(0, count))
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


def merged(first_row, first_column, last_row, last_column, text):
    def more(sheet):
        sheet.write(first_row, first_column, text)
        sheet.merge.append([first_row, first_column, last_row, last_column])  # `merge_range` would write every cell

    return more


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_value_and_the_gateway_read_or_refuse_each_within_a_memory_cap(valuing):
    header = f"{HEADER},distributor"
    read_whole = {
        "short.csv": (f"{header}{COMMAS}\n{rows(20_000, ',15')}".encode(), 20_000),
        "padded.csv.gz": (gzip.compress(f"{header}{COMMAS}\n{rows(400, ',15' + COMMAS)}".encode()), 400),
        "corner.xlsx": (workbook(3000, more=lambda sheet: sheet.write_column("XFD2", ["x"] * 3000)), 3000),
        "merged.xlsx": (workbook(3000, more=merged(1, 9, 1_048_575, 16_383, "x")), 3000),
    }
    names = "".join(f",c{number}" for number in range(9000))
    refused = {
        "names.csv": (f"{header}{names}\n{rows(20_000)}".encode(), "line 1: the header runs to column MHL"),
        "long.xlsx": (workbook(5000, "x" * 2**20), "sheet Book, cell I2: has a text of 1,048,576 characters"),
        "legal.xlsx": (workbook(5000, "x" * 32_767), "limit of 128 MB for a file of its size"),
        "spread.xlsx": (workbook(5000, "", merged(1, 8, 1_048_575, 8, "x" * 32_767)), "limit of 128 MB"),
        "long.parquet": (parquet(2, last_name="x" * 2**20), "row 1, column 'last_name': has a text of 1,048,576"),
        "legal.parquet": (parquet(100_000, last_name="x" * 32_767), "limit of 128 MB for a file of its size"),
    }
    Path("files").mkdir()
    for name, (content, _) in (read_whole | refused).items():
        assert len(content) < 1_100_000
        Path("files", name).write_bytes(content)
    program = f"import sys; sys.path.append({str(Path(__file__).parents[3])!r})\n{UNDER_A_CAP}"
    ran = subprocess.run(
        [sys.executable, "-c", program, *map(str, valuing)], capture_output=True, text=True, check=False
    )
    assert ran.returncode == 0, ran.stderr
    messages = json.loads(Path("messages.json").read_text())
    for name, (_, count) in read_whole.items():
        assert pl.read_csv(f"{name}.csv")["income_value"].to_list() == [LIFE] * count
        assert messages[name][1].startswith(f"accepted {count} ")
    for name, (_, message) in refused.items():
        assert message in messages[name][0] and message in messages[name][1]


@pytest.mark.parametrize("commas", [",", ",,,", "," * 40, COMMAS], ids=len)
@pytest.mark.parametrize("rows_have_them", [False, True])
@pytest.mark.parametrize("last_line_end", ["\n", "", "\n\n"])
def test_empty_columns_at_the_end_change_nothing(commas, rows_have_them, last_line_end):
    ending = commas if rows_have_them else ""
    feed = read(f"{NAMED}{commas}\nA,{ROW},,{ending}\nB,{ROW},Madeup,3{ending}{last_line_end}")
    assert outcomes(feed) == [LIFE, EXPECTED["compound"]] and not feed.warnings


@pytest.mark.parametrize("ending", ["", COMMAS], ids=len)
@pytest.mark.parametrize("stray", ["," * 500 + "x" + "," * 15_875, "," * 500 + "x", COMMAS + "x"], ids=len)
def test_a_stray_cell_among_them_is_named(ending, stray):
    content = f"{NAMED}{COMMAS}\n{rows(3, ',,' + ending)}Z,{ROW},,{stray}\n"
    feed = read(content)
    assert outcomes(feed) == [LIFE] * 4
    assert len(feed.warnings) == 1 and "line 5: column AO or beyond" in feed.warnings[0]
    with pytest.raises(InputError, match="has no header"):
        read(content, options=ReadOptions(strict=True))


@pytest.mark.parametrize("commas", [",", COMMAS], ids=len)
@pytest.mark.parametrize(("cells", "count"), [(",Madeup,3,", 10), (",3", 8)])
def test_a_row_that_has_gained_or_lost_a_cell_is_still_rejected(commas, cells, count):
    found = outcomes(read(f"{NAMED}{commas}\n{rows(2, ',,' + commas)}Z,{ROW}{cells}{commas}\n"))
    assert found[:2] == [LIFE] * 2
    assert f"has {count + len(commas)} cells where the header has {9 + len(commas)}" in found[2]


@pytest.mark.parametrize("commas", [",", COMMAS], ids=len)
def test_a_file_that_is_cut_in_its_last_named_cell_is_noticed(commas):
    whole = f"{NAMED}{commas}\n{rows(2, ',,3.25' + commas)}"
    assert "is it cut short?" in outcomes(read(whole[: whole.rindex(".25")]))[1]


def test_a_space_far_out_does_not_hide_a_stray_cell():
    feed = read(workbook(1, more=lambda sheet: sheet.write_row("Y2", ["x", " "])))
    assert "line 2: column J or beyond has no header" in feed.warnings[0]


def test_a_header_in_the_last_column_is_not_passed_over():
    with pytest.raises(InputError, match="sheet Book, line 1: the header runs to column XFD"):
        read(workbook(1, more=lambda sheet: sheet.write_column("XFD1", ["cola_pct", 3])))


def test_a_merge_over_too_many_of_the_tables_cells_is_refused():
    def more(sheet):
        sheet.write(0, 2000, "note")
        merged(1, 9, 1_048_575, 16_383, "x")(sheet)
        sheet.write("A9000", "last")

    with pytest.raises(InputError, match="sheet Book, cell J2: merges more than the limit"):
        read(workbook(1, more=more))


def test_a_long_line_or_cell_is_refused_with_its_place():
    with pytest.raises(InputError, match="line 20002: is a line longer than the limit"):
        read(f"{HEADER}\n{rows(20_000)}{'x' * 70_000}\n")
    text = ("x" * 999 + "\n") * 70
    with pytest.raises(InputError, match="line 3: has a text of 70,000 characters"):
        read(f'{NAMED}\nA,{ROW},,\nB,{ROW},"{text}",\n')


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
def test_rows_keep_their_lines_from_one_chunk_to_the_next(monkeypatch, form):
    monkeypatch.setattr(size_limits, "_CHUNK_ROWS", 3)
    two_lines = rows(10, ',"Made\nup",')
    content, lines = {
        "csv": (f"{NAMED}\n{two_lines}", range(2, 22, 2)),
        "xlsx": (workbook(10), range(2, 12)),
        "parquet": (parquet(10), range(1, 11)),
    }[form]
    contracts = read(content).contracts
    assert contracts.select("line", "contract_id").rows() == [(line, f"A{n}") for n, line in enumerate(lines)]


def test_a_packed_file_may_not_hold_too_many_rows_for_its_size(monkeypatch):
    monkeypatch.setattr(size_limits, "FREE_ROWS", 1000)
    content = f"{HEADER}\n" + "x\n" * 5000
    assert read(content).rejects.height == 5000
    with pytest.raises(InputError, match="by line 5001: comes to more than the limit of 1,000 rows"):
        read(gzip.compress(content.encode()))


def test_a_list_in_parquet_is_measured_before_it_is_read():
    frame = pl.read_parquet(parquet(1)).with_columns(notes=pl.zeros(5_000_000, pl.Int8).implode())
    frame.write_parquet(content := io.BytesIO())
    with pytest.raises(InputError, match=r"column 'notes': .* limit of 128 MB"):
        read(content.getvalue())


MEMBERS = dict(zip(HEADER.split(","), ["A", *ROW.split(",")], strict=True))


@pytest.mark.parametrize(
    ("more", "empty_items", "message"),
    [
        ({f"c{number}": 1 for number in range(1000)}, 10_000, "limit of 128 MB"),
        ({f"c{number}": 1 for number in range(3000)}, 0, "by item 1: has 2,049 columns"),
        ({"k" * 70_000: {"a": 1}}, 0, "a key of item 1: has a text of 70,002 characters"),
        ({"last_name": "x" * 70_000}, 0, "item 1, key 'last_name': has a text of 70,000 characters"),
    ],
    ids=range(4),
)
def test_json_has_the_same_limits(more, empty_items, message):
    with pytest.raises(InputError, match=message):
        read(json.dumps([MEMBERS | more, *[{}] * empty_items]))


@pytest.mark.parametrize("described", [False, True])
def test_short_records_under_a_long_copybook(described):
    fields = "".join(f"05 {name.upper().replace('_', '-')} PIC X(10).\n" for name in MEMBERS)
    Path("long.cpy").write_text(f"01 PAYOUT.\n{fields}05 FILLER PIC X(32000).\n")

    def extract(texts):
        if described:
            return b"".join((len(text) + 4).to_bytes(2) + b"\0\0" + text.encode() for text in texts)
        return "".join(f"{text}\n" for text in texts)

    texts = ["".join(cell.ljust(10) for cell in [f"A{number}", *ROW.split(",")]) for number in range(700)]
    feed = read(extract(texts), 'copybook = "long.cpy"')
    assert outcomes(feed) == [LIFE] * 700 and feed.contracts["line"].to_list() == [*range(1, 701)]
    with pytest.raises(InputError, match="more than the limit of 300 times its size"):
        read(extract(texts[:1] + ["x"] * 20_000), 'copybook = "long.cpy"')


def market(content):
    return read_market([Source.of("market", content.encode())], ReadOptions(), {})


@pytest.mark.parametrize("ending", ["", COMMAS], ids=len)
def test_market_files_with_empty_columns_at_the_end(ending):
    quotes = market(f"{QUOTES}{COMMAS}\n2025-06-03,US,Madeup,M,65,0,100000,650{ending}\n").quotes
    assert quotes["monthly_income"].to_list() == [650]
    yields = market(f"Date,1 Yr,10 Yr{COMMAS}\n2025-06-03,4.1,4.5{ending}\n").yields
    assert sorted(yields.select("term_years", "rate_pct").rows()) == [(1, 4.1), (10, 4.5)]


WIDE = {
    "quotes": (
        "date,market,carrier,certain_years,premium",
        [f"{man}M/{woman}F" for man in range(50, 90) for woman in range(50, 90)],
        "2025-06-03,US,Madeup,0,100000,650",
    ),
    "yields": ("Date", [f"{months} Mo" for months in range(1, 1600)], "2025-06-03,4"),
    "prices": ("Products", [f"{year}-{month:02}" for year in range(1900, 2025) for month in range(1, 13)], "Food,4"),
}


@pytest.mark.parametrize("kind", WIDE)
def test_a_market_file_with_a_wide_header_over_short_rows_is_refused(kind):
    down, across, row = WIDE[kind]
    with pytest.raises(InputError, match=r"market, by line \d+: comes to more than the limit of 2,000,000"):
        market(f"{down},{','.join(across)}\n" + f"{row}\n" * 20_000)


@pytest.mark.parametrize("kind", ["quotes", "prices"])
def test_a_market_file_whose_long_label_would_be_copied_for_each_figure_is_refused(kind):
    down, across, row = WIDE[kind]
    row = row.replace("Madeup", "x" * 30_000).replace("Food", "x" * 30_000)
    with pytest.raises(InputError, match="limit of 128 MB"):
        market(f"{down},{','.join(across)}\n" + f"{row}\n" * 4)


def test_quotes_that_clash_do_not_each_list_all_the_others():
    clashing = "".join(f"2025-06-03,US,Madeup,M,65,0,100000,{600 + number}\n" for number in range(50))
    with pytest.raises(InputError, match="lines 2, 3, 4, 5, 6 quote the same"):
        market(f"{QUOTES}\n{clashing}")


def test_a_feed_of_yields_with_a_name_for_each_entry_is_refused():
    entries = "".join(f"<properties><a{number}/></properties>" for number in range(30_000))
    with pytest.raises(InputError, match="has 30,000 columns"):
        market(f"<feed>{entries}</feed>")


@pytest.mark.parametrize("length", [512, 100_000])
def test_rows_that_were_never_written_do_not_pass_for_one_bad_row(length):
    content = f"{HEADER}\n" + "".join(f"A{number},{ROW}\n" for number in range(5000))
    start = content.index("A7,") + 10
    with pytest.raises(InputError, match="line 9: has a long run of zero bytes"):
        read(content[:start] + "\0" * length + content[start + length :])
