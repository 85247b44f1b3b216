"""Damaged files: a reader gives rows or a clear refusal, and never a traceback.

`pytest tests/library/files/test_fuzz.py --hypothesis-profile fuzz` searches for much longer.
"""

import tomllib
from contextlib import chdir, nullcontext, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from incomevalue import InputError, ReadOptions, load_basis
from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.book.any_feed import open_any_feed
from incomevalue.book.write_files import FileRequest, write_files
from incomevalue.files.feeds.draft import draft_layout
from incomevalue.files.feeds.whole_feed import whole_feed
from incomevalue.files.mainframe.copybook import read_copybook
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.read import check_file, read_positions
from tests.contracts import CPI, CURVE, ON, worked_feed
from tests.feeds import outcomes, read
from tests.library.files import test_extracts, test_layouts, test_workbooks
from tests.library.files.test_market_files import FACTS, GRID, YIELDS

PROFILE, VALUATION = load_profile(), Valuation(ON, CURVE, load_basis(), CPI)
FEED = worked_feed()[[0, 9, 12, 17, 23]].write_csv().encode()
#: Bytes that mean something to one of the readers.
ODD = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"\x1a",
    b" ",
    b"-",
    b".",
    b"/",
    b"0",
    b"9" * 20,
    b"e9",
    b"%",
]
ODD += [b"\nC10", b"\nC12", b"\nC1301", b"\nC1311", b"\nEND.S", b"INV", "é٣".encode(), b"1/2/3", b"00000000", b"{}"]
ODD += [b"[", b"=", b'"?"', b" OCCURS 9", b" REDEFINES ", b"(0)", b" COMP ", b"V9", b"\n01 ", b"<", b"</c>", b"&"]
damage = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12) | st.none(), st.sampled_from(ODD) | st.binary(max_size=4)), max_size=5
)


def damaged(content, edits):
    return Source.of("damaged", edited(content, edits))


def edited(content, edits):
    """Apply the edits. Each overwrites some bytes, or else removes some and inserts others."""
    for where, removed, inserted in edits:
        at = int(where * len(content))
        content = content[:at] + inserted + content[at + (len(inserted) if removed is None else removed) :]
    return content


def written(source):
    """Return the content of each PVF that a feed gives."""
    with TemporaryDirectory() as folder:
        feed = open_any_feed(source, ReadOptions(), ON, PROFILE, for_files=True)
        request = FileRequest(
            folder=Path(folder),
            kind="pvf",
            profile=PROFILE,
            test=False,
            envelope=True,
            carrier=None,
            since=(),
            strict=False,
        )
        return [file.path.read_bytes() for file in write_files(feed, VALUATION, request).files]


@cache
def sound_pvf():
    return written(Source.of("feed", FEED))[0]


def refusable(*edits):
    """Allow a refusal, but only if something has been damaged."""
    return suppress(InputError) if any(edits) else nullcontext()


@given(damage)
@example([])
def test_a_damaged_table_accounts_for_each_line_once(edits):
    with refusable(edits):
        feed = open_any_feed(damaged(FEED, edits), ReadOptions(), ON, PROFILE)
        rows, unreadable = whole_feed("damaged", feed.chunks)
        valued, rejects = value_contracts(rows, VALUATION)
        lines = [*valued["line"], *unreadable["line"], *rejects["line"]]
        assert len(lines) == len(set(lines))
        assert valued["income_value"].is_between(0, 1e20).all()


@pytest.mark.long
@pytest.mark.timeout(900)  # each example reads and writes whole files, perhaps beside a fault run
@given(damage)
@example([])
def test_a_damaged_pvf_never_becomes_a_damaged_one_of_ours(edits):
    source = damaged(sound_pvf(), edits)
    with refusable(edits):
        assert set(read_positions(source, PROFILE).problems) <= set(check_file(source, PROFILE).problems)
        for content in written(source):
            assert {len(line) for line in content.decode("ascii").split("\n")} == {300, 0}
            ours = read_positions(Source.of("ours", content), PROFILE)
            assert not ours.problems
            assert ours.contracts["income_value"].count() >= min(content.count(b"\nC1311"), 1)


@given(st.sampled_from([GRID, *YIELDS.values(), "DATE,CPIAUCNS\n2000-01-01,168.8\n2000-02-01,169.8\n"]), damage)
def test_a_damaged_market_file_gives_only_complete_rows(content, edits):
    with suppress(InputError):
        market = read_market([damaged(content.encode(), edits)], ReadOptions(), FACTS)
        for rows in (market.yields, market.cpi, market.quotes.select("date", "age", "premium", "monthly_income")):
            assert not any(column.has_nulls() for column in rows)


@pytest.mark.long
@given(damage, damage)
@example([], [])
def test_a_damaged_export_or_layout(in_the_export, in_the_layout):
    export = test_layouts.EXPORT.encode()
    layout = test_layouts.filled_in(draft_layout(Source.of("export", export), ReadOptions())).encode()
    with refusable(in_the_export):
        assert "columns" in tomllib.loads(draft_layout(damaged(export, in_the_export), ReadOptions()))
    with TemporaryDirectory() as folder, chdir(folder), refusable(in_the_export, in_the_layout):
        assert outcomes(read(edited(export, in_the_export), edited(layout, in_the_layout).decode(errors="replace")))


@pytest.mark.long
@given(st.sampled_from(list(test_extracts.FRAMINGS.values())), damage, damage)
def test_a_damaged_extract_or_copybook(records, in_the_records, in_the_copybook):
    copybook = edited(test_extracts.COPYBOOK.encode(), in_the_copybook)
    with suppress(InputError):
        record = read_copybook("copybook", copybook.decode(errors="replace"))
        assert all(0 <= field.start < field.end <= record.length for field in record.fields)
    with TemporaryDirectory() as folder, chdir(folder), suppress(InputError):
        Path("payout.cpy").write_bytes(copybook)
        assert outcomes(read(edited(records, in_the_records), test_extracts.LAYOUT))


@pytest.mark.long
@given(st.sampled_from(["<worksheet ", "<sst ", "<styleSheet ", "<workbook "]), damage)
def test_a_damaged_workbook(part, edits):
    def edit(xml):
        return edited(xml.encode(), edits) if part in xml else xml

    with TemporaryDirectory() as folder, chdir(folder), suppress(InputError):
        assert outcomes(read(test_workbooks.rewritten(test_workbooks.workbook(rows=3), edit)))
