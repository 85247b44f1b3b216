"""Mainframe extracts, checked against records that GnuCOBOL writes."""

import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest

from incomevalue import FormatError
from incomevalue.files.mainframe.copybook import read_copybook
from incomevalue.files.mainframe.extract import extract_table
from incomevalue.files.source import Source
from tests.contracts import EXPECTED
from tests.feeds import outcomes, read

pytestmark = pytest.mark.usefixtures("folder")
#: Each clause, a value for it, and that value as a cell.
FIELDS = [
    ("PIC X(6)", '"AB 1"', "AB 1"),
    ("PIC 9(5)V99", "1234.5", "1234.50"),
    ("PIC S9(5)V99", "-1234.56", "-1234.56"),
    ("PIC S9(3)V9", "12.3", "12.3"),
    ("PIC S9(3)V9 SIGN LEADING", "-12.3", "-12.3"),
    ("PIC S9(3)V9 SIGN IS LEADING SEPARATE CHARACTER", "-12.3", "-12.3"),
    ("PIC S9(3)V9 SIGN TRAILING SEPARATE", "12.3", "12.3"),
    ("PIC S9(7)V99 COMP-3", "-1000.1", "-1000.10"),
    ("PIC 9(8) PACKED-DECIMAL", "19530809", "19530809"),
    ("PIC SV9(5) USAGE IS COMPUTATIONAL-3", "0.03", "0.03000"),
    ("PIC S9(16)V99 COMP-3", "9999999999999999.99", "9999999999999999.99"),
    ("PIC S9(2)V9 COMP", "-1.5", "-1.5"),
    ("PIC 9(2) COMP", "10", "10"),
    ("PIC S9(7)V99 BINARY", "2570.5", "2570.50"),
    ("PIC S9(11)V99 COMP-4", "-12345678901.23", "-12345678901.23"),
    ("PIC ZZ,ZZ9.99", "1234.5", "1,234.50"),
]
PROGRAM = """
IDENTIFICATION DIVISION. PROGRAM-ID. EXTRACT.
ENVIRONMENT DIVISION. INPUT-OUTPUT SECTION. FILE-CONTROL. SELECT OUT-FILE ASSIGN TO "records" ORGANIZATION SEQUENTIAL.
DATA DIVISION. FILE SECTION. FD OUT-FILE {mode}.
{copybook}
PROCEDURE DIVISION. OPEN OUTPUT OUT-FILE.
PERFORM 3 TIMES {moves}
MOVE "X" TO PART(1) MOVE "Y" TO PART(2) WRITE REC END-PERFORM.
CLOSE OUT-FILE. STOP RUN.
"""


@pytest.mark.skipif(not shutil.which("cobc"), reason="needs GnuCOBOL")
@pytest.mark.parametrize(("mode", "signs"), [("", "EBCDIC"), ("RECORD VARYING FROM 1 TO 200", "ASCII")])
def test_records_from_a_cobol_compiler(mode, signs):
    entries = [f"05 F{n} {clause}." for n, (clause, _, _) in enumerate(FIELDS)]
    copybook = "\n".join(["01 REC.", *entries, "05 OTHER-VIEW REDEFINES F15 PIC X(9).", "05 PART PIC X OCCURS 2."])
    moves = "\n".join(f"MOVE {value} TO F{n}" for n, (_, value, _) in enumerate(FIELDS))
    Path("extract.cob").write_text(PROGRAM.format(mode=mode, copybook=copybook, moves=moves))
    subprocess.run(["cobc", "-x", "-j", "-free", "-std=ibm", f"-fsign={signs}", "extract.cob"], check=True)
    table = extract_table(Source.at(Path("records")), read_copybook("copybook", copybook), None)
    rows = pl.concat(chunk.rows for chunk in table.chunks()).drop("line").rows()
    assert table.headers[-2:] == ["PART-1", "PART-2"]
    assert rows == [(*(cell for _, _, cell in FIELDS), "X", "Y")] * 3


COPYBOOK = """\
000100 01  PAYOUT-REC.                                                  PAYOUT01
000200*    MADE UP
000300     05  POL-NUM    PIC X(2).
000400     05  ANN-DOB.
000500         10  YEAR   PIC 9(4).
000600         10  MMDD   PIC 9(4).
000700     05  SEX        PIC X VALUE 'M'.
000800         88  MALE   VALUE 'M'.
000900     05  BENEFIT    PIC S9(7)V99
001000                    COMP-3.
001100     05  FILLER     PIC X(3).
"""
LAYOUT = """
copybook = "payout.cpy"
encoding = "cp037"
constants = { form = "life", frequency = 12, first_payment_date = 2020-03-15 }
columns = { contract_id = "POL-NUM", birth_date = "ANN-DOB", payment = "BENEFIT" }
"""
RECORDS = [f"A{n}19530809M".encode("cp037") + bytes.fromhex("000100000C404040") for n in range(3)]
WORD = bytes([0, 23, 0, 0])
FRAMINGS = {
    "none": b"".join(RECORDS),
    "line ends": b"".join(record + b"\x15" for record in RECORDS),
    "CRLF": b"\r\n".join(RECORDS),
    "descriptor words": b"".join(WORD + record for record in RECORDS),
    "short records": b"".join(bytes([0, 20, 0, 0]) + record[:16] for record in RECORDS),
    "blocks": bytes([0, 50, 0, 0]) + WORD + RECORDS[0] + WORD + RECORDS[1] + bytes([0, 27, 0, 0]) + WORD + RECORDS[2],
}


@pytest.mark.parametrize("framing", FRAMINGS)
def test_ebcdic_however_its_records_are_set_apart(framing):
    Path("payout.cpy").write_text(COPYBOOK)
    assert outcomes(read(FRAMINGS[framing], LAYOUT, strict=True)) == [EXPECTED["life"]] * 3
    with pytest.raises(FormatError, match="cut short"):
        read(FRAMINGS[framing][:-5], LAYOUT)


def test_a_damaged_field_rejects_its_record_and_ebcdic_is_not_taken_for_text():
    Path("payout.cpy").write_text(COPYBOOK)
    feed = read(FRAMINGS["none"].replace(b"\x0c", b"\x07", 1), LAYOUT)
    assert feed.rejects.select("line", "column", "value").rows() == [(1, "payment", "X'0001000007'")]
    with pytest.raises(FormatError, match="looks like EBCDIC"):
        read(FRAMINGS["none"], LAYOUT.replace('encoding = "cp037"', ""))


@pytest.mark.parametrize(
    ("entry", "name"),
    [
        ("05 A PIC X OCCURS 1 TO 9 DEPENDING ON N.", "OCCURS DEPENDING ON"),
        ("05 A PIC S9(4) COMP SYNC.", "SYNC"),
        ("05 A COMP-2.", "COMP-2"),
        ("05 A PIC 9(3)PP.", "symbol P"),
        ("66 A RENAMES N.", "RENAMES"),
        ("COPY OTHER.", "COPY"),
        ("01 OTHER PIC X.", "second 01"),
        ("05 A PIC X OCCURS 99999.", "limit"),
    ],
)
def test_a_clause_that_is_not_supported_is_refused_by_name(entry, name):
    with pytest.raises(FormatError, match=f"book, line 3.*{name}"):
        read_copybook("book", f"01 REC.\n05 N PIC 9.\n{entry}")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_text_records_that_have_lost_their_last_spaces(encoding):
    Path("payout.cpy").write_text(COPYBOOK.replace("COMP-3", ""))
    records = "A119530809M00010000{\r\nA219530809M00010000{\r\n".encode(encoding)
    assert outcomes(read(records, LAYOUT.replace('encoding = "cp037"', ""))) == [EXPECTED["life"]] * 2
