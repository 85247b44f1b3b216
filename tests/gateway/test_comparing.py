"""Each run beside the carrier's last: what is listed, what is held, and what never is."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

from incomevalue_cli.demo.book import made_up_book
from tests.gateway.weeks import Gateway, changed, week
from tests.reference import later, reference_value

c = pl.col
BOOK = made_up_book(300, week(0)).with_columns(cola_type=None, cola_pct=None)


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path, "batch_rows = 200")
    assert gateway.send(BOOK, week(0)).state == "delivered"
    return gateway


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (BOOK.with_columns(c("payment") * 100).with_columns(c("payment").round(2)), "payment in 300"),
        (BOOK.with_columns(c("birth_date").dt.offset_by("10y")), "birth_date in 300"),
        (BOOK.with_columns(c("sex").cast(str).replace({"M": "F", "F": "M"})), "sex in 300"),
        (changed(BOOK, [7], payment=900_000), "payment in 1"),
        (BOOK.with_columns(death_date=week(1)), "deaths shift"),
        (BOOK.with_columns(c("distributor").replace("0443", "0434")), "moves between distributors"),
        (pl.concat([BOOK, BOOK[:60].with_columns(contract_id="X" + c("contract_id"))]), "not new business"),
        (BOOK.filter((c("distributor") != "0015") | (pl.int_range(300) > 70)), "dropped contracts"),
    ],
    ids=["cents", "births", "sexes", "one payment", "deaths", "distributor", "doubled", "one distributor's"],
)
def test_a_mistake_is_held_until_it_is_released(gateway, mistake, said):
    run = gateway.send(mistake, week(1))
    assert run.state == "held" and said in run.note and not list(gateway.home.outbox.glob("0*/*-20250110-*"))
    assert gateway.listed(run, "held")
    assert gateway.scheduled(week(2)).state == "held"
    assert gateway.release(run).state == gateway.scheduled(week(3)).state == "delivered"


def test_a_corrected_feed_takes_the_place_of_the_held_run(gateway):
    gateway.send(BOOK.with_columns(c("birth_date").dt.offset_by("10y")), week(1))
    run = gateway.send(BOOK, week(1))
    assert run.state == "delivered" and not run.changes and not gateway.listed(run)


def test_a_crash_in_rates_and_two_years_of_payments_are_no_reason_to_hold(gateway):
    gateway.rate = 0.15
    run = gateway.send(BOOK, week(104))
    assert run.state == "delivered" and not gateway.listed(run)


def test_each_change_is_listed_with_the_old_and_the_new(gateway):
    ids, old = BOOK["contract_id"], BOOK.row(0, named=True)
    moved_to = "0015" if BOOK["distributor"][2] != "0015" else "0226"
    book = changed(changed(BOOK, [0], payment=old["payment"] + 50), [1], death_date=week(1))
    book = changed(changed(book, [2], distributor=moved_to), [3], contract_id="NEW")
    run = gateway.send(book, week(1))
    assert [
        tuple(row[name] for name in ("contract_id", "change", "column", "old", "new")) for row in gateway.listed(run)
    ] == [
        (ids[0], "terms", "payment", f"{old['payment']:.2f}", f"{old['payment'] + 50:.2f}"),
        (ids[1], "death", "death_date", None, "2025-01-10"),
        (ids[2], "moved", "distributor", BOOK["distributor"][2], moved_to),
        (ids[3], "dropped", None, None, None),
        ("NEW", "added", None, None, None),
    ]
    was, now = (reference_value(row, week(1), [(1, 0.04), (30, 0.05)])[0] for row in (old, book.row(0, named=True)))
    assert float(gateway.listed(run)[0]["value_change"]) == pytest.approx(now - was, abs=0.0101)
    assert run.report()["changes"]["terms"]["contracts"] == 1


def a_week_on(contracts, day, chance):
    """As a carrier's system would: payments rise on anniversaries, to the cent; people die; business is written."""
    for row in contracts:
        first, years = row["first_payment_date"], day.year - row["first_payment_date"].year
        for nth in (n for n in (years - 1, years) if n > 0 and day - timedelta(7) < later(first, 12 * n) <= day):
            rise = (row["cola_pct"] or 0) / 100
            rise = {"simple": rise / (1 + rise * (nth - 1)), "cpi": chance.uniform(0, 0.09)}.get(row["cola_type"], rise)
            row["payment"] = round(row["payment"] * (1 + rise), 2)
        if row["air_pct"]:
            row["payment"] = round(row["payment"] * chance.uniform(0.9, 1.1), 2)
        for life in ("", "joint_"):
            born = row[f"{life}birth_date"]
            if (
                born
                and not row[f"{life}death_date"]
                and chance.random() < 0.02 * 1.11 ** (day.year - born.year - 70) / 52
            ):
                row[f"{life}death_date"] = day - timedelta(chance.randrange(5))
    for row in made_up_book(chance.randrange(8), day, seed=day.toordinal(), level=True).to_dicts():
        issued = {"issue_date": day - timedelta(5), "first_payment_date": day + timedelta(25)}
        named = {"contract_id": f"N{len(contracts)}", "distributor": chance.choice(["0015", "0226", "0777"])}
        contracts.append(dict.fromkeys(contracts[0]) | row | issued | named)


@pytest.mark.long
def test_an_ordinary_year_is_never_held(tmp_path):
    """0001 has three contracts, all of them variable, and 0777 starts with none."""
    gateway, chance = Gateway(tmp_path, "strict = true\ncarry_days = 35"), random.Random(14)
    book = made_up_book(1000, week(0)).with_columns(death_date=None, joint_death_date=None)
    book = changed(book, range(3), distributor="0001", air_pct=3.5, cola_type=None, cola_pct=None)
    contracts, seen = changed(book, range(3, 40), cola_type="cpi", cola_pct=None).to_dicts(), []
    for number in range(53):
        gateway.rate += chance.gauss(0, 0.002)
        run = gateway.send(pl.DataFrame(contracts, infer_schema_length=None), week(number))
        assert (run.state, run.valued.contracts) == ("delivered", len(contracts)), run.note
        seen += gateway.listed(run)
        a_week_on(contracts, week(number + 1), chance)
    changes = pl.DataFrame(seen, infer_schema_length=None)
    assert changes.filter(change="death").height > 40 and changes.filter(change="added").height > 100
    assert set(changes.filter(change="terms")["contract_id"]) <= set(book["contract_id"][:40])  # so no fixed increase


def test_a_restatement_leaves_the_book_alone_and_strict_asks_for_it(tmp_path):
    gateway, level = Gateway(tmp_path, "strict = true"), made_up_book(100, week(0), level=True)
    assert "nothing to restate" in gateway.feed(level, week(0), restate=True).notes[-1]
    gateway.send(level, week(0))
    gateway.send(changed(level, [0], death_date=date(2025, 1, 8)), week(1))
    corrected = changed(level, [1], payment=777)
    for old in (gateway.feed(corrected, week(0)), gateway.feed(corrected.with_columns(as_of=week(0)), None)):
        assert old.state == "refused" and "--restate" in old.notes[-1]
    assert "up to 2025-01-10" in gateway.feed(corrected, week(2), restate=True).notes[-1]
    run = gateway.send(corrected, week(0), restate=True)
    assert [(row["column"], row["new"]) for row in gateway.listed(run)] == [("payment", "777.00")]
    run = gateway.scheduled(week(2))
    assert gateway.sent(run).filter(contract_id=level["contract_id"][0])["income_value"].item() == 0
    assert not gateway.listed(run)


def test_a_first_feed_replaces_nothing_however_old_its_rows(tmp_path):
    book = made_up_book(5, week(0)).with_columns(as_of=week(0))
    assert Gateway(tmp_path).feed(book, week(3)).notes == []
