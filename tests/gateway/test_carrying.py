"""No contract just vanishes; and which contracts go in which files."""

from datetime import date, timedelta

import polars as pl
import pytest

from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.runs.repeat import repeat_run
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.retention import sweep
from tests.contracts import JOINT, LIFE, frame
from tests.gateway.weeks import Gateway, changed, week
from tests.library.pvf.records import values

BOOK = made_up_book(60, week(0), level=True).with_columns(distributor=pl.lit("0015"))
FIRST, SECOND = BOOK["contract_id"][:2]
MISTYPED = changed(BOOK, [0], sex="N")


def of(sent, contract):
    return sent.filter(contract_id=contract).select("income_value", "valuation_date").rows()


def test_a_rejected_row_keeps_its_last_good_value_until_it_is_fixed(tmp_path, cli):
    gateway = Gateway(tmp_path, "carry_days = 14\n[distributors.15]\npff = 'weekly'\nenvelope = true")
    good = of(gateway.sent(gateway.send(BOOK, week(0))), FIRST)
    gateway.rate = 0.06
    feed = gateway.feed(MISTYPED, week(1))
    run = gateway.finish()
    reminder = f"fix the rejected row of {FIRST}: the last good value, of 2025-01-03, is sent until 2025-01-17"
    assert reminder in gateway.answer(feed)["notes"] and run.reminders == [reminder]
    assert of(gateway.sent(run), FIRST) == of(gateway.sent(run, "pff"), FIRST) == good
    assert "60 contracts, 60 with an Income Value; no problems" in cli("pvf", "check", *gateway.paths(run)).out
    assert (run.valued.contracts, run.carried, run.files[0].contracts) == (59, 1, 60)
    assert all(repeat_run(gateway.home, run.id).values())

    sweep(gateway.home, gateway.home.config(), now() + timedelta(100))
    second = of(gateway.sent(run), SECOND)
    run = gateway.send(changed(MISTYPED, [1], frequency=5), week(2))
    assert (of(gateway.sent(run), FIRST), of(gateway.sent(run), SECOND)) == (good, second)
    assert FIRST in " ".join(
        gateway.feed(changed(BOOK, range(60), sex="N"), week(2), "4001").notes
    )  # refused, and reminded

    run = gateway.scheduled(week(3))
    assert not of(gateway.sent(run), FIRST) and "has not been sent since 2025-01-17" in run.reminders[0]
    feed = gateway.feed(BOOK, week(4))
    run = gateway.finish()
    assert set(gateway.sent(run)["valuation_date"]) == {week(4)} and gateway.sent(run).height == 60
    assert not feed.notes and not run.reminders and not gateway.listed(run)


def test_without_carry_days_it_is_left_out_and_listed(tmp_path):
    gateway = Gateway(tmp_path)
    gateway.send(BOOK, week(0))
    run = gateway.send(MISTYPED, week(1))
    assert gateway.sent(run).height == 59 and [row["change"] for row in gateway.listed(run)] == ["rejected"]


@pytest.mark.parametrize(
    "damage", [(FIRST, ""), (FIRST, f"{FIRST},extra"), (SECOND, FIRST)], ids=["no id", "shifted", "twice"]
)
def test_a_row_whose_id_is_lost_is_carried_too(tmp_path, damage):
    gateway = Gateway(tmp_path, "carry_days = 35")
    before = gateway.sent(gateway.send(BOOK, week(0)))
    feed = gateway.feed(BOOK.write_csv().replace(*damage).encode(), week(1))
    sent = gateway.sent(gateway.finish())
    assert of(sent, damage[0]) == of(before, damage[0]) and sent.height == 60 and damage[0] in feed.notes[-1]


def test_a_terminated_contract_goes_out_a_last_time_to_each_distributor_in_its_own_time(tmp_path):
    gateway = Gateway(tmp_path, "[distributors.226]\npff = 'daily'")
    book = changed(BOOK, range(1, 30), distributor="0226")
    gateway.send(book, week(0))
    gateway.feed(changed(book, [0, 1], status="surrendered").with_columns(as_of=week(0)), None)
    gateway.feed(book[2:].with_columns(as_of=week(0)), None)
    daily = gateway.scheduled(week(0) + timedelta(4), "daily")
    assert gateway.statuses(daily, "pff")[SECOND] == "SU" and not gateway.paths(daily)
    for _ in ("the week's", "and its correction"):
        run = gateway.scheduled(week(1))
        assert [gateway.statuses(run)[name] for name in (FIRST, SECOND)] == ["SU", "SU"]
        assert of(gateway.sent(run), FIRST) == [(0, week(1))] and run.terminated == 2
    assert gateway.sent(gateway.scheduled(week(2))).height == 58


def test_a_carrier_that_sends_pvfs_has_the_same(tmp_path):
    ours, theirs = (Gateway(tmp_path / name, "carry_days = 35") for name in ("ours", "theirs"))
    pvf = ours.paths(ours.send(BOOK, week(0)))[0].read_bytes()
    good = of(theirs.sent(theirs.send(pvf, week(0))), FIRST)
    lines = pvf.decode().splitlines(True)
    for number, line in enumerate(lines):
        if line.startswith(f"C1311{FIRST}"):
            lines[number] = line.replace("MON", "XXX")
        if line.startswith(f"C1301{SECOND}"):
            lines[number] = line[:44] + "FL" + line[46:]
    run = theirs.send("".join(lines).encode(), week(1))
    assert of(theirs.sent(run), FIRST) == good and of(theirs.sent(run), SECOND) == [(0, week(1))]
    assert theirs.statuses(run)[SECOND] == "FL"
    run = theirs.send(changed(MISTYPED[:-1], [2], sex="N").filter(pl.col("contract_id") != SECOND), week(2))
    assert of(theirs.sent(run), FIRST) == good and run.carried == 2


def test_a_contract_that_has_ended_says_how_and_comes_back_with_the_same_value(tmp_path):
    died = {"death_date": date(2024, 6, 2)}
    contracts = {
        "AN": LIFE,
        "DE": LIFE | died,
        "AN in its guarantee": LIFE | died | {"certain_months": 120},
        "AN with a survivor": JOINT | died,
        "MA": LIFE | {"form": "temporary", "last_payment_date": date(2024, 12, 15)},
        "MA certain": LIFE | {"form": "certain", "certain_months": 36},
    }
    book = frame(*({"contract_id": name, "carrier": 4001, "distributor": 15} | row for name, row in contracts.items()))
    gateway = Gateway(tmp_path)
    run = gateway.send(book, week(0))
    assert gateway.statuses(run) == {name: name[:2] for name in contracts}
    pvf = gateway.paths(run)[0].read_text()
    for sent in (pvf, pvf.replace(" DE ", " AN ").replace(" MA ", " AN ")):
        again = gateway.send(sent.encode(), week(0))
        assert gateway.statuses(again) == gateway.statuses(run) and values(gateway.sent(again)) == values(
            gateway.sent(run)
        )


def test_a_daily_pff_can_follow_payment_dates_and_issues(tmp_path):
    gateway = Gateway(tmp_path, "[distributors.15]\npff = 'daily'\npff_on = ['payment', 'issue']")
    paid_on = {
        "saturday": (1, 1, 12),
        "monday": (1, 3, 12),
        "tuesday": (1, 4, 12),
        "month's end": (1, 31, 12),
        "march": (3, 3, 1),
    }
    rows = [
        LIFE
        | {"contract_id": name, "carrier": 4001, "distributor": 15, "frequency": frequency}
        | {"first_payment_date": date(2020, *day)}
        for name, (*day, frequency) in paid_on.items()
    ]

    def daily(day):
        return set(gateway.sent(gateway.scheduled(day, "daily"), "pff")["contract_id"])

    run = gateway.send(frame(*rows), date(2025, 1, 31))
    assert gateway.sent(run).height == 5 and set(gateway.sent(run, "pff")["contract_id"]) == {"month's end"}
    assert daily(date(2025, 2, 3)) == {"saturday", "monday"}
    new = rows[0] | {"contract_id": "new", "issue_date": date(2025, 1, 30), "first_payment_date": date(2025, 3, 20)}
    gateway.feed(frame(*rows, new), None)
    assert daily(date(2025, 2, 5)) == {"tuesday", "new"}  # Tuesday's run was missed
    assert (daily(date(2025, 2, 27)), daily(date(2025, 2, 28))) == (set(), {"month's end"})
    assert daily(date(2025, 3, 3)) == {"saturday", "monday", "march"}
