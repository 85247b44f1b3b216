"""A PVF handed in as a feed."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

from incomevalue_cli.demo.book import made_up_book
from tests.contracts import DEFERRED, EXPECTED, JOINT, LIFE, ON, REFUND, frame, worked_feed
from tests.library.pvf.records import at, edited, find, joined, put, recounted, rejects, values
from tests.library.pvf.test_read import with_inv_moved

AWKWARD = [
    JOINT | {"survivor_pct": 200 / 3, "reduces_on": "either", "payment": 9e6},
    JOINT | {"survivor_pct": 0.0, "reduces_on": "primary", "joint_death_date": date(2025, 1, 1)},
    JOINT | REFUND | {"form": "joint", "last_payment_date": date(2050, 1, 1)},
    LIFE | {"cola_pct": -1.5, "as_of": date(2024, 1, 1)},
    REFUND | {"form": "temporary", "last_payment_date": date(2050, 1, 1), "refund": "installment"},
    DEFERRED | {"deferred": False, "certain_months": 60},
    DEFERRED | {"issue_date": None, "deferred": True, "deferral_death_benefit": 0.0, "refund": "cash", "premium": 5e4},
    LIFE | {"form": "certain", "last_payment_date": date(2030, 1, 1), "frequency": 2},
]


def test_our_own_file_handed_back_goes_out_the_same(write):
    awkward = frame(
        *({"contract_id": f"A{n}", "carrier": "4001", "distributor": "0015"} | c for n, c in enumerate(AWKWARD))
    )
    book = pl.concat(
        [
            pl.read_csv(f.write_csv().encode(), infer_schema=False)
            for f in (worked_feed(), awkward, made_up_book(900, ON))
        ],
        how="diagonal",
    )
    for name, lines in write(book).items():
        blanked = [
            put(line, 36, "0" * 16) if line.startswith("C1302") and at(line, 52, 54) == "INV" else line
            for line in lines
        ]
        assert write(joined(blanked))[name][1:] == lines[1:]


def test_it_is_valued_at_a_later_date_as_its_table_would_be(cli, lines, valuing):
    Path("book.pvf").write_bytes(joined(lines))
    worked_feed().with_columns(pl.col("as_of").fill_null(ON)).write_csv("book.csv")
    for feed in ("book.pvf", "book.csv"):
        cli("value", feed, *valuing, "--date", "2027-06-30", "-o", f"{feed}.csv")
    assert values(pl.read_csv("book.pvf.csv")) == values(pl.read_csv("book.csv.csv"))


def test_everything_but_inv_and_the_headers_goes_out_byte_for_byte(write, lines):
    theirs = [put(line, 280, "XYZ") for line in with_inv_moved(edited(lines, "1309", "life", 141, "OK"))]
    unknown = [put(theirs[2], 4, "15"), "C77 of the contract".ljust(300)]
    theirs = recounted([*theirs[:2], "C88 before any contract".ljust(300), *theirs[2:4], *unknown, *theirs[4:]])
    (ours,) = write("".join(theirs).encode("cp037")).values()
    assert ours[2:] == theirs[2:]


def test_inv_takes_a_free_slot_or_a_new_record(write, read, lines):
    theirs = edited(lines, "1302", "life", 52, "CR ")
    theirs = edited(theirs, "1302", "joint", 36, 5 * "0000000000000999CR  ")
    del theirs[find(theirs, "1302", "cpi")]
    (ours,) = write(joined(recounted(theirs))).values()
    assert values(read(joined(ours))) == EXPECTED
    assert at(ours[3], 36, 75) == "0000000012995331CR  0000000012995331INV "
    assert [line[:5] for line in ours if line[5:11] == "joint "][:4] == ["C1301", "C1302", "C1302", "C1306"]
    (focus,) = write(joined(recounted(theirs)), "--kind", "pff").values()
    assert focus[2:] == [line for line in ours if line[:5] in ("C1301", "C1302")]


def test_an_unknown_code_rejects_its_contract_until_the_profile_has_it(write, read, lines):
    theirs = joined(edited(lines, "1311", "life", 55, "M12"))
    (ours,) = write(theirs, status=3).values()
    assert "life" not in values(read(joined(ours)))
    assert rejects().select("line", "contract_id", "reason").rows() == [
        ("3", "life", 'is not a code we know: add M12 = "its meaning" under [frequency] in the profile')
    ]
    Path("firm.toml").write_text('[frequency]\nM12 = "12"\nMON = "12"\nQTR = "4"\nSEM = "2"\nANN = "1"\n')
    (ours,) = write(theirs, "--profile", "firm.toml").values()
    assert values(read(joined(ours))) == EXPECTED
    (ours,) = write(worked_feed(), "--profile", "firm.toml").values()
    assert at(ours[6], 55, 57) == "M12"


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ('[sex]\nMALE = "M"', "1 to 1 ASCII"),
        ('[sex]\nM = "M"', "no code for 'F'"),
        ("[gender]", "no list"),
        ("[sex", "firm.toml"),
    ],
)
def test_a_bad_profile_is_refused(cli, lines, profile, message):
    Path("firm.toml").write_text(profile)
    assert message in cli("pvf", "read", "feed", "--profile", "firm.toml", status=1).err


@pytest.mark.parametrize(
    ("kind", "contract", "position", "text", "column"),
    [
        ("1301", "life", 45, "DE", "status"),
        ("1309", "life", 165, "19531309", "birth_date"),
        ("1306", "widow", 48, "2024XX02", "death_date"),
        ("1302", "cash-refund", 56, "-", "premium"),
        ("1311", "life", 153, "0500000000", "premium_returned"),
        ("1311", "life", 171, "0000000000005000", "change_amount"),
        ("1311", "compound", 163, "20300315", "change_date"),
        ("1311", "life", 190, "MO", "change_frequency"),
        ("1311", "joint-60", 99, "0700000000", "joint_share"),
        ("1311", "joint-60", 87, " ", "primary_adjustment"),
        ("1311", "ten-certain", 127, "   ", "certain_unit"),
    ],
)
def test_what_cannot_be_valued_as_it_stands_is_rejected(write, lines, kind, contract, position, text, column):
    write(joined(edited(lines, kind, contract, position, text)), status=3)
    assert rejects().select("contract_id", "column").rows() == [(contract, column)]


def test_a_file_cut_short_is_refused_whole_and_a_test_file_stays_one(write, lines):
    assert not write(joined(lines[:-5]), status=1)
    (ours,) = write(joined([put(lines[0], 61, "T"), *lines[1:]])).values()
    assert at(ours[0], 61, 61) == "T"
