"""A folder of received files, as it really fills up."""

from datetime import date, timedelta
from pathlib import Path

import openpyxl
import pytest

from tests.broker import LATER, by_id, table, worth
from tests.contracts import DEFERRED, DIED, JOINT, LIFE, ON, REFUND
from tests.library.pvf.records import at, edited, find, joined

NEXT, DEARER = ON + timedelta(7), LIFE | {"payment": 1100.0}
CLIENT = {"last_name": "MADE-UP", "first_name": "ONE", "account_id": "A1", "advisor_id": "R1", "tax_status": "ira"}


def position(cli, *options, status=0):
    printed = cli("pvf", "read", "in", *options, "-o", "read.csv", status=status).err
    return by_id("read.csv"), printed


def test_what_a_statement_needs_goes_out_and_comes_back(cli, broker):
    more = {"advisor_name": "MADE-UP ADVISOR", "owner_last_name": "OWNER", "owner_first_name": "AN", "death_date": DIED}
    path = broker.gets(
        {"a": JOINT | CLIENT | more | {"joint_last_name": "TWO"}, "b": DEFERRED, "c": DEFERRED | {"issue_date": None}}
    )
    lines = path.read_text().splitlines()
    assert [at(lines[find(lines, "1301", id)], 159, 165) for id in "abc"] == ["2000IMM", "    DIA", "    DIA"]
    assert at(lines[find(lines, "1305", "a")], 36, 74) == "R1".ljust(24) + "MADE-UP ADVISOR"
    cli("pvf", "read", path, "-o", "read.csv")
    assert table("read.csv").columns[:5] == ["contract_id", "carrier", "distributor", "income_value", "valuation_date"]
    details = {
        "payment": 1000,
        "frequency": 12,
        "status": "in force",
        "joint_last_name": "TWO",
        "death_date": str(DIED),
    }
    assert (CLIENT | more | details).items() <= by_id("read.csv")["a"].items()


def test_what_is_odd_in_the_details_is_shown_or_named(cli, broker):
    lines = broker.gets({"a": LIFE | CLIENT}).read_text().splitlines()
    trust = "THE MADE-UP FAMILY REVOCABLE LIVING TRUST OF 1999"
    for kind, place, text in (
        ("1301", 159, "7777"),
        ("1311", 36, "1,000"),
        ("1309", 36, trust.ljust(105)),
        ("1309", 176, "X"),
    ):
        lines = edited(lines, kind, "a", place, text)
    Path("odd").write_bytes(joined(lines))
    assert "the payment cannot be read" in cli("pvf", "read", "odd", "-o", "read.csv").err
    assert {"tax_status": "code 7777", "payment": None, "last_name": trust}.items() <= by_id("read.csv")["a"].items()
    assert "payouts of 1 cannot be read, as in a: payment" in cli("report", "odd").err


def test_a_correction_replaces_the_earlier_file_whole(cli, broker):
    first, second = broker.gets({"a": LIFE, "b": LIFE}), broker.gets({"a": DEARER})
    rows, printed = position(cli)
    assert {id: row["income_value"] for id, row in rows.items()} == {"a": worth(DEARER)}
    assert f"{second.name} replaces {first.name}" in printed
    assert f"{worth(DEARER):,.2f}" in cli("report", second, first).out
    assert "2 files; all are sound" in cli("pvf", "check", first, second).out
    first.rename("in/renamed.pvf")
    assert "do not tell which is the later" in cli("report", "in", status=1).err


def test_a_pff_updates_values_a_pnf_adds_contracts_and_a_day_can_be_asked_for(cli, broker):
    pvf = broker.gets({"a": LIFE | CLIENT, "b": LIFE})
    day = ON + timedelta(3)
    broker.gets({"a": LIFE, "c": JOINT}, day, "pff")
    broker.gets({"a": LIFE, "c": JOINT | CLIENT}, day, "pnf", since=("--since", pvf))
    rows, printed = position(cli)
    found = {
        id: (row["income_value"], row["valuation_date"], row["first_name"], row["flag"]) for id, row in rows.items()
    }
    assert found == {
        "a": (worth(LIFE, day), str(day), "ONE", None),
        "b": (worth(LIFE), str(ON), None, "older value"),
        "c": (worth(JOINT, day), str(day), "ONE", None),
    }
    assert "1 contracts have an older value" in printed
    broker.gets({"c": JOINT}, NEXT)
    assert list(position(cli)[0]) == ["c"] and position(cli, "--date", NEXT - timedelta(1))[0] == rows
    assert "no file is dated" in cli("report", "in", "--date", ON - timedelta(1), status=1).err


def test_an_overdue_carrier_never_passes_under_the_newest_date(cli, broker):
    for day in (date(2026, 1, 31), ON):
        broker.gets({"monthly": LIFE}, day, carrier="4003")
    broker.gets({"late": LIFE}, carrier="4002")
    broker.gets({"fresh": LIFE}, NEXT)
    rows, printed = position(cli)
    assert {id: row["flag"] for id, row in rows.items()} == {"fresh": None, "late": "overdue", "monthly": "older value"}
    assert f"carrier 4002 for 0015 is overdue on {NEXT}" in printed and "4003" not in printed
    cli("report", "in", "--by", "carrier", "-o", "report.csv")
    assert table("report.csv").select("valuation_date", "with_an_older_value").row(-1) == (str(ON), 2)
    assert "4003 for 0015 is overdue" in position(cli, "--date", "2026-03-31")[1]


def test_other_files_are_named_and_a_damaged_one_is_refused(cli, broker):
    path = broker.gets({"a": LIFE})
    Path("in/notes.txt").write_text("hello")
    for name in ("coming.pvf.part", "coming.pvf.partial"):
        Path("in", name).write_bytes(path.read_bytes()[:700])
    assert "coming.pvf.part, coming.pvf.partial, notes.txt" in position(cli)[1]
    for content in (path.read_bytes()[:1500], b""):
        Path("in/bad.pvf").write_bytes(content)
        for words in (("pvf", "read"), ("report",), ("statement", "-o", "pages")):
            assert "error: bad.pvf" in cli(*words, "in", status=1).err
        assert "problems in bad.pvf" in cli("pvf", "check", "in", status=1).out


def test_a_check_prints_no_control_character_from_a_file(cli, broker):
    path = broker.gets({"a": LIFE})
    path.write_bytes(joined(edited(path.read_text().splitlines(), "1302", "a", 36, "\x1b[2J")))
    printed = cli("pvf", "check", path, status=1).out
    assert "'?[2J0" in printed and "\x1b" not in printed


@pytest.fixture
def moves(broker):
    other = CLIENT | {"account_id": "A2", "advisor_id": "R2", "tax_status": "non-qualified"}
    before = {"stays": REFUND | CLIENT, "moves": LIFE | CLIENT, "dies": LIFE | other, "goes": JOINT | other}
    after = before | {"moves": LIFE | other, "dies": LIFE | other | {"death_date": date(2026, 3, 20)}, "comes": DEARER}
    del after["goes"]
    broker.gets(before)
    broker.gets(after, LATER)


def test_totals_by_advisor_with_what_is_new_ended_gone_and_moved(cli, moves):
    cli("report", "in", "--by", "advisor", "--curves", "curves", "-o", "report.csv")
    lines, totals = (
        by_id("report.contracts.csv"),
        table("report.csv").rows_by_key("advisor_id", named=True, unique=True),
    )
    assert {id: (row["note"], row["account_id"]) for id, row in lines.items()} == {
        "stays": (None, "A1"),
        "moves": ("moved", "A2"),
        "dies": ("ended", "A2"),
        "goes": ("gone", "A2"),
        "comes": ("new", None),
    }
    # From 15 March 2020 to 15 April 2026 is 74 payments, and the last came after the death.
    figures = ("premium", "payments_received", "next_12_months")
    assert [[lines[id][name] for name in figures] for id in ("stays", "dies")] == [
        [185_500, 74_000, 12_000],
        [None, 73_000, 0],
    ]
    assert lines["dies"]["reason"] == "death_date from none to 2026-03-20"
    assert list(totals) == ["R1", "R2", "not given", "Total"]
    assert (totals["R1"]["earlier_value"], totals["R1"]["income_value"]) == (
        round(worth(REFUND) + worth(LIFE), 2),
        worth(REFUND, LATER),
    )
    assert round(sum(row["change"] for row in lines.values()), 2) == totals["Total"]["change"]
    cli("report", "in", "--by", "tax-status", "--date", "2026-03-01", "-o", "year-end.csv")
    assert table("year-end.csv").select("tax_status", "contracts").rows() == [
        ("ira", 2),
        ("non-qualified", 2),
        ("Total", 4),
    ]


def test_a_fee_is_on_each_days_value_in_the_account_that_had_it(cli, moves):
    cli(
        "report", "in", "--by", "account", "--from", "2026-03-31", "--date", "2026-04-20", "--fee-bp", 50, "-o", "f.csv"
    )
    days = {  # 1 to 16 April, and 17 to 20 April
        "A1": 16 * (worth(REFUND) + worth(LIFE)) + 4 * worth(REFUND, LATER),
        "A2": 16 * (worth(LIFE) + worth(JOINT)) + 4 * worth(LIFE, LATER),
        "not given": 4 * worth(DEARER, LATER),
    }
    for account, average, fee in table("f.csv").select("account_id", "average_value", "fee")[:-1].rows():
        assert (average, fee) == pytest.approx((days[account] / 20, days[account] * 0.005 / 365), abs=0.016)
    assert table("f.contracts.csv")["fee"].sum() == pytest.approx(table("f.csv")["fee"][-1], abs=1e-6)
    assert "needs a period" in cli("report", "in", "--date", ON, "--fee-bp", 50, status=1).err
    assert "0.5% a year is 50" in cli("report", "in", "--fee-bp", 0.5, status=2).err


def test_the_history_and_the_waterfall(cli, broker, moves):
    broker.gets({"other": LIFE}, NEXT, carrier="4002")
    for name in ("report.html", "report.xlsx"):
        printed = cli("report", "in", "--curves", *Path("curves").iterdir(), "-o", name)
    assert Path("report.html").read_text().count("<svg") == 2 and "4002 has no earlier file" in printed.err
    first = worth(REFUND) + 2 * worth(LIFE) + worth(JOINT)
    last = worth(REFUND, LATER) + worth(LIFE, LATER) + worth(DEARER, LATER)
    book = openpyxl.load_workbook("report.xlsx")
    assert [row[1] for row in book["History"].values][1:] == pytest.approx(
        [first, first + worth(LIFE, NEXT), last + worth(LIFE, NEXT)], abs=1e-6
    )
    opening, *steps, closing = list(book["Change"].values)[1]
    assert (opening, opening + sum(steps), closing) == pytest.approx((first, last, last), abs=1e-6)


def test_links_are_not_passed_over_and_a_corrected_pff_takes_its_pnfs_contract_back(cli, broker):
    pvf = broker.gets({"a": LIFE})
    broker.gets({"a": LIFE, "wrong": LIFE}, NEXT, "pff")
    broker.runs -= 1
    broker.gets({"a": LIFE, "wrong": LIFE}, NEXT, "pnf", since=("--since", pvf))
    broker.gets({"a": LIFE}, NEXT, "pff")
    Path("in/linked").symlink_to(Path("curves").resolve())
    rows, printed = position(cli)
    assert list(rows) == ["a"] and "linked" in printed
    Path("in/lost.pvf").symlink_to("nowhere")
    assert "lost.pvf: no such file" in cli("report", "in", status=1).err
