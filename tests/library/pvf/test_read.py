"""What a broker-dealer really receives."""

import gzip
from datetime import date
from pathlib import Path

import pytest

from incomevalue.files import source
from tests.contracts import EXPECTED
from tests.library.pvf.records import at, edited, find, joined, put, recounted, values


def with_inv_moved(lines):
    """To the third slot for one contract, and to a second 13-02 for another."""
    first, second = find(lines, "1302", "life"), find(lines, "1302", "joint")
    other = "0000000000000999CR  "
    lines = [*lines]
    lines[first] = put(lines[first], 36, 2 * other + at(lines[first], 36, 55))
    lines.insert(second, put(lines[second], 36, 5 * other))
    return recounted(lines)


def enveloped(lines, count):
    return ["HDR.S46027.E00.C4001.S400102282026".ljust(300), *lines, f"END.S46027.E00.C4001.S4001{count:07}".ljust(300)]


RECEIVED = {
    "as written": joined,
    "AutoRoute header": lambda lines: joined(["1TRANS20260302  689ANNUITY PVF NSCC FOR".ljust(300), *lines]),
    "envelope": lambda lines: joined(enveloped(lines, len(lines))),
    "envelope that counts itself": lambda lines: joined(enveloped(lines, len(lines) + 2)),
    "INV anywhere": lambda lines: joined(with_inv_moved(lines)),
    "unknown records": lambda lines: joined(
        recounted([*lines[:4], put(lines[3], 4, "15"), "C77".ljust(300), *lines[4:]])
    ),
    "filler in use": lambda lines: joined([put(line, 280, "XYZ") for line in lines]),
    "CRLF": lambda lines: joined(lines, "\r\n"),
    "spaces past the end": lambda lines: joined(lines, "  \n"),
    "CR": lambda lines: joined(lines, "\r"),
    "no line ends": lambda lines: joined(lines, ""),
    "no line ends but the last": lambda lines: joined(lines, "") + b"\r\n",
    "no last line end": lambda lines: joined(lines)[:-1],
    "stripped": lambda lines: joined([line.rstrip() for line in lines])[:-1],
    "Ctrl-Z and a blank line": lambda lines: joined([*lines, ""], "\r\n") + b"\x1a",
    "EBCDIC": lambda lines: "".join(lines).encode("cp037"),
    "EBCDIC lines": lambda lines: "\x85".join(lines).encode("cp037"),
    "gzip": lambda lines: gzip.compress(joined(lines)),
    "byte-order mark": lambda lines: joined(lines).decode().encode("utf-8-sig"),
}


@pytest.mark.parametrize("block", [source.BLOCK, 5000])
@pytest.mark.parametrize("way", RECEIVED)
def test_the_same_values_however_it_travelled(cli, read, lines, way, block, monkeypatch):
    monkeypatch.setattr(source.Source.narrow_blocks, "__defaults__", (block,))
    contracts = read(RECEIVED[way](lines))
    assert values(contracts) == EXPECTED
    assert contracts.select("carrier", "distributor", "valuation_date").unique().rows() == [
        ("4001", "0015", date(2026, 2, 28))
    ]
    assert "24 contracts, 24 with an Income Value; no problems" in cli("pvf", "check", "received").out


def test_several_groups_keep_their_own_dates(read, lines):
    contracts = read(joined([*lines, put(put(lines[0], 4, "4002"), 53, "20260130"), *lines[1:]]))
    assert contracts.group_by("carrier", "valuation_date").len().sort("carrier").rows() == [
        ("4001", date(2026, 2, 28), 24),
        ("4002", date(2026, 1, 30), 24),
    ]


def test_a_contract_with_no_inv_has_no_value_rather_than_zero(read, lines):
    assert values(read(joined(edited(lines, "1302", "life", 52, "CR ")))) == EXPECTED | {"life": None}


def test_an_inv_that_is_unreadable_or_given_twice_has_no_value(read, lines):
    assert values(read(joined(edited(lines, "1302", "life", 40, "x")), status=3))["life"] is None
    assert values(read(joined(edited(lines, "1302", "life", 56, "0000000000000001INV")), status=3))["life"] is None


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda ls: joined(ls[:-5]), "line 2, position 12-21: the count says 24 contracts, and there are 23"),
        (
            lambda ls: joined(ls[:-1]),
            "line 1, position 41-52: the count says 125 records, and there are 124; is the file cut short?",
        ),
        (lambda ls: joined(ls)[:-200], "line 125, position 1-300: the file is cut short"),
        (lambda ls: joined(ls, "")[:-200], "line 125, position 1-300: the file is cut short"),
        (lambda ls: joined(enveloped(ls, 125)[:-1]), "line 1, position 1-5: this HDR has no END"),
        (lambda ls: joined(enveloped(ls, 99)), "line 127, position 27-33: the count says 99"),
        (
            lambda ls: joined([put(ls[0], 53, "20260230"), *ls[1:]]),
            "line 1, position 53-60: valuation_date is '20260230'",
        ),
        (lambda ls: joined(edited(ls, "1309", "life", 165, "1953AUG9")), "line 6, position 165-172: birth_date"),
        (lambda ls: joined(edited(ls, "1309", "life", 40, "é")), "line 6, position 40: this byte is not ASCII"),
        (lambda ls: joined(edited(ls, "1311", "life", 36, " ")), "line 7, position 36-51: payment"),
        (lambda ls: joined(edited(ls, "1311", "life", 301, "xx")), "line 7, position 301: the record has 302 bytes"),
        (
            lambda ls: joined(edited(ls, "1302", "life", 6, "else")),
            "line 4, position 6-35: this record does not follow",
        ),
        (lambda ls: joined(recounted([*ls, *ls[2:7]])), "line 126, position 6-35: this contract is in the file twice"),
        (lambda ls: joined(recounted([ls[0], *ls[2:]])), "line 2, position 2-5: this contract is under no record 12"),
    ],
)
def test_check_names_the_line_and_the_position(cli, lines, damage, problem):
    Path("received").write_bytes(damage(lines))
    assert problem in cli("pvf", "check", "received", status=1).out


def test_read_says_when_contracts_may_be_missing_and_refuses_what_is_no_pvf(cli, read, lines):
    assert read(joined(lines[:-5]), status=3).height == 23
    assert "not a PVF" in cli("pvf", "read", "curve.csv", status=1).err
