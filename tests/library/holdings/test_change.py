"""`change`, on feeds, on PVFs and in the library."""

from datetime import date
from pathlib import Path

import pytest

from incomevalue import Curve, InputError, change_in_value
from incomevalue.actuarial.change import AMOUNTS
from tests.broker import HIGHER, LATER, by_id, table, worth
from tests.contracts import CPI, CURVE, JOINT, LIFE, ON, POINTS, WORKED, frame
from tests.library.pvf.records import edited, joined
from tests.reference import reference_value

BEFORE = {name: {"as_of": ON} | contract for name, (contract, _) in WORKED.items()}
AFTER = {name: contract for name, contract in BEFORE.items() if name != "joint"}
AFTER |= {"comes": JOINT, "life": LIFE | {"payment": 1100.0}}
DATES = ("--from", ON, "--to", LATER)


def test_feeds_pvfs_and_the_library_all_give_the_reference_loops_steps(cli, broker):
    files = broker.gets(BEFORE), broker.gets(AFTER, LATER)
    feeds = broker.feed(BEFORE, "old.csv"), broker.feed(AFTER, "new.csv")
    market = ("--curves", *Path("curves").iterdir(), "--cpi-pct", 2.7)
    printed = cli("change", *feeds, *DATES, *market, "-o", "feeds.csv").out
    cli("change", *files, *market, "-o", "pvfs.csv")
    frames = (frame(*({"contract_id": id} | terms for id, terms in book.items())) for book in (BEFORE, AFTER))
    curves = {"old_curve": CURVE, "new_curve": Curve(*zip(*HIGHER, strict=True)), "old_cpi": CPI, "new_cpi": CPI}
    tables = (table("feeds.csv"), table("pvfs.csv"), change_in_value(*frames, old_date=ON, new_date=LATER, **curves))
    ours, *others = (found.select("contract_id", *AMOUNTS, "note").sort("contract_id") for found in tables)
    assert all(ours.equals(other) for other in others) and f"{ours['rates'].sum():,.2f}" in printed
    for id, opening, payments, time, rates, terms, new, gone, unexplained, closing, _ in ours.rows():
        assert round(opening + payments + time + rates + terms + new + gone - closing, 2) == unexplained == 0
        if id in BEFORE and id in AFTER:
            aged, rolled = (reference_value(BEFORE[id], LATER, points, CPI)[0] for points in (POINTS, HIGHER))
            assert (opening + payments + time, rates) == pytest.approx((aged, rolled - aged), abs=0.0101)
    notes = dict(ours.select("contract_id", "note").drop_nulls().rows())
    assert notes == {"comes": "new", "joint": "gone", "life": "payment from 1000.00 to 1100.00"}


def test_a_rejected_row_is_neither_new_nor_gone(cli, broker):
    old = broker.feed({"a": LIFE, "b": LIFE, "c": LIFE}, "old.csv")
    new = broker.feed({"a": LIFE, "b": LIFE | {"sex": "?"}, "c": LIFE | {"frequency": 5}}, "new.csv")
    printed = cli(
        "change", old, new, *DATES, "--curves", broker.curve(ON), broker.curve(LATER), "-o", "c.csv", status=3
    )
    assert list(by_id("c.csv")) == ["a"] and "2 rejected" in printed.err and "in new.csv" in printed.err
    assert table("c.rejects.csv").columns == ["line", "contract_id", "column", "value", "reason", "file", "code"]
    with pytest.raises(InputError, match=r"(?s)2 new contracts.*row 2 \(b\)"):
        change_in_value(table(old), table(new), old_date=ON, new_date=LATER, old_curve=CURVE, new_curve=CURVE)


def test_nor_is_a_contract_that_nscc_rejected(cli, broker):
    old = broker.gets({"back": LIFE, "out": LIFE, "goes": LIFE})
    new = broker.gets({"back": LIFE, "out": LIFE, "comes": LIFE}, LATER)
    for path, id in ((old, "back"), (new, "out")):
        path.write_bytes(joined(edited(path.read_text().splitlines(), "1302", id, 289, "101205")))
    cli("change", old, new, "--curves", "curves", "-o", "c.csv", status=3)
    assert {id: (row["new"], row["gone"], row["unexplained"], row["note"]) for id, row in by_id("c.csv").items()} == {
        "back": (0, 0, worth(LIFE, LATER), "not explained: NSCC rejected its old value"),
        "out": (0, 0, -worth(LIFE), "not explained: NSCC rejected its new value"),
        "comes": (worth(LIFE, LATER), 0, 0, "new"),
        "goes": (0, -worth(LIFE), 0, "gone"),
    }
    cli("report", "in", "--by", "carrier", "--curves", "curves", "-o", "r.csv", status=3)
    notes = {id: row["note"] for id, row in by_id("r.contracts.csv").items()}
    assert notes == {"back": "was rejected", "out": "rejected", "comes": "new", "goes": "gone"}
    assert table("r.csv").select("new_contracts", "gone_contracts").row(-1) == (1, 1)


def test_a_contract_that_goes_out_as_surrendered_is_gone(cli, broker):
    old = broker.gets({"stays": LIFE, "ends": LIFE})
    new = broker.gets({"stays": LIFE, "ends": LIFE | {"death_date": date(2026, 4, 1)}}, LATER)
    new.write_bytes(joined(edited(new.read_text().splitlines(), "1301", "ends", 45, "SU")))
    cli("change", old, new, "--curves", "curves", "-o", "c.csv")
    assert (by_id("c.csv")["ends"]["gone"], by_id("c.csv")["ends"]["note"]) == (-worth(LIFE), "gone")


def test_a_reported_value_that_is_not_ours_is_unexplained(cli, broker):
    book = {"a": LIFE, "cpi": LIFE | {"cola_type": "cpi"}}
    old, new = broker.gets(book), broker.gets(book, LATER)
    new.write_bytes(joined(edited(new.read_text().splitlines(), "1302", "a", 36, f"{13_000_000:016}")))
    assert (
        "2 contracts have a dollar or more unexplained"
        in cli("change", old, new, "--curves", "curves", "-o", "c.csv").err
    )
    rows = by_id("c.csv")
    assert rows["a"]["unexplained"] == round(130_000 - worth(LIFE, LATER), 2) and "--cpi-pct" in rows["cpi"]["note"]


def test_the_curves_must_be_dated_current_and_of_one_mind(cli, broker):
    old, new = broker.gets({"a": LIFE}), broker.gets({"a": LIFE}, LATER)

    def refusal(*curves):
        return cli("change", old, new, "--curves", *curves, status=1).err

    assert "need a curve dated 2026-04-10 to 2026-04-17" in refusal(broker.curve(ON), broker.curve(date(2026, 4, 9)))
    Path("other.csv").write_text("term_years,rate_pct\n1,5\n")
    assert "other.csv: does not say which day's" in refusal("other.csv")
    Path("other.csv").write_text(f"date,term_years,rate_pct\n{LATER},1,5\n")
    assert "neither is a later revision" in refusal("curves", "other.csv")
    Path("other.csv").write_text(f"date,term_years,rate_pct,revision\n{LATER},1,5,2\n")
    assert "other.csv of 2026-04-17" in cli("change", old, new, "--curves", "other.csv", "curves").out
    assert "give the earlier first" in cli("change", new, old, "--curves", "curves", status=1).err
    assert "needs the two dates" in cli("change", "feed.csv", "feed.csv", "--curves", "curves", status=2).err
