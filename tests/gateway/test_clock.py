"""A clock that jumps ahead or steps back changes no order, stops no schedule and ages nothing."""

import datetime as dt
import json
from types import SimpleNamespace

import polars as pl
import pytest

from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.overview import carriers
from incomevalue_gateway.runs.schedule import order_due_runs
from incomevalue_gateway.store import records, settings
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.retention import advance_sweep_time, sweep
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from tests.gateway.weeks import Gateway, changed, week
from tests.library.pvf.records import values

BOOK = made_up_book(20, week(0), level=True).with_columns(distributor=pl.lit("0015"))
NEWER = changed(BOOK, [0], payment=BOOK["payment"][0] + 1)


@pytest.fixture
def clock(monkeypatch):
    """Sets the gateway's clock, in UTC. It then stands still."""

    class Stopped(dt.datetime):
        @classmethod
        def now(cls, zone):
            return cls.at.astimezone(zone)

    def set_to(text):
        Stopped.at = dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)
        return Stopped.at

    for module in (records, settings):
        monkeypatch.setattr(module, "dt", SimpleNamespace(**vars(dt) | {"datetime": Stopped}))
    set_to("2025-01-02 12:00")
    return set_to


@pytest.fixture
def gateway(tmp_path, clock):
    gateway = Gateway(tmp_path, "strict = true")
    gateway.upload(BOOK)
    return gateway


def due_at(gateway, at):
    """Returns the dates of the runs that then wait."""
    order_due_runs(gateway.home, gateway.home.config(), at)
    return [str(run.date) for run in gateway.home.ledger.all(Run, "waiting")]


def test_the_schedule_goes_on_after_a_jump_into_the_future_as_status_promises(gateway, clock):
    assert due_at(gateway, clock("2025-01-06 12:00")) == ["2025-01-03"]
    gateway.finish()
    assert due_at(gateway, clock("2031-05-07 12:00")) == ["2031-05-02"]
    assert due_at(gateway, at := clock("2025-01-08 12:00")) == []
    assert carriers(gateway.home, gateway.home.config(), at)[0]["next_run"] == "2025-01-13T06:00-05:00"
    assert due_at(gateway, clock("2025-01-13 11:00")) == ["2025-01-10"]


def test_a_run_that_was_missed_during_the_jump_is_made_up(gateway, clock):
    due_at(gateway, clock("2031-05-07 12:00"))
    assert due_at(gateway, clock("2025-01-07 12:00")) == ["2025-01-03"]


def test_a_run_that_went_out_early_goes_again_when_its_time_comes(gateway, clock):
    due_at(gateway, clock("2025-01-13 12:00"))
    gateway.finish()  # on a curve that is not of its date
    assert due_at(gateway, clock("2025-01-08 12:00")) == []
    assert due_at(gateway, clock("2025-01-13 12:00")) == ["2025-01-10"]


def test_a_carrier_whose_first_feed_came_during_the_jump_has_its_runs(tmp_path, clock):
    clock("2031-05-07 12:00")
    (gateway := Gateway(tmp_path)).upload(BOOK)
    assert due_at(gateway, clock("2025-01-08 12:00")) == []
    assert due_at(gateway, clock("2025-01-13 12:00")) == ["2025-01-10"]


def test_a_small_step_back_over_the_hour_of_a_run_does_not_repeat_or_promise_it(gateway, clock):
    due_at(gateway, clock("2025-01-06 11:00"))
    gateway.finish()
    assert due_at(gateway, at := clock("2025-01-06 10:58")) == due_at(gateway, clock("2025-01-06 11:01")) == []
    assert carriers(gateway.home, gateway.home.config(), at)[0]["next_run"] == "2025-01-13T06:00-05:00"


def test_a_long_step_back_sends_no_old_date(gateway, clock):
    due_at(gateway, clock("2025-02-03 12:00"))
    gateway.finish()
    assert due_at(gateway, clock("2025-01-15 12:00")) == due_at(gateway, clock("1999-01-01 12:00")) == []


@pytest.mark.parametrize("earlier", ["2025-01-02 11:59", "2024-12-01 12:00"])
def test_after_a_step_back_the_feed_that_came_last_is_the_book(gateway, clock, earlier):
    clock(earlier)
    newer = gateway.upload(NEWER)
    assert (newer.state, newer.notes) == ("accepted", [])
    assert gateway.home.ledger.get(Carrier, "4001").feed == newer.id == gateway.home.ledger.all(Feed)[-1].id


def test_a_feed_that_came_during_a_jump_is_reported_and_shuts_no_later_one_out(gateway, clock, cli):
    def problems():
        return json.loads(cli("status", "--home", gateway.home.root, "--json").out)["problems"]

    clock("2031-05-07 12:00")
    gateway.upload(NEWER)
    clock("2025-01-06 12:00")
    assert "the book of 4001 came on 2031-05-07, which is yet to come" in problems()[0]
    assert gateway.upload(BOOK.with_columns(as_of=week(0))).state == "accepted" and not problems()


@pytest.mark.parametrize("wrong", ["2026-01-06 12:00", "2024-01-06 12:00"])
@pytest.mark.parametrize(("cola_pct", "state"), [(3, "held"), (None, "delivered")])
def test_rising_payments_that_were_dated_by_a_wrong_clock_are_held(gateway, clock, wrong, cola_pct, state):
    clock(wrong)
    gateway.upload(NEWER.with_columns(cola_pct=cola_pct))
    clock("2025-01-06 12:00")
    run = gateway.scheduled(week(0))
    assert run.state == state and (f"came on {wrong[:10]}" in run.note) == (state == "held")


def test_what_came_while_the_clock_was_behind_is_not_old(gateway, clock):
    clock("2000-01-01 12:00")
    gateway.upload(NEWER)
    at = clock("2025-01-03 12:00")
    gateway.upload(BOOK)
    sweep(gateway.home, gateway.home.config(), at)
    assert [feed.swept for feed in gateway.home.ledger.all(Feed)] == [False] * 3


def test_a_feed_that_says_it_is_older_is_refused_whatever_the_clock(gateway, clock):
    gateway.feed(BOOK, week(1))
    clock("2025-01-01 12:00")
    assert gateway.feed(NEWER, week(0)).state == "refused"


@pytest.mark.parametrize("then", ["2025-01-10 12:00", "2025-01-09 12:00"], ids=["the same second", "a step back"])
def test_a_broker_dealer_takes_the_correction_for_the_later_file(gateway, clock, cli, then):
    clock("2025-01-10 12:00")
    first = gateway.send(BOOK, week(1))
    clock(then)
    second = gateway.send(NEWER, week(1))
    cli("pvf", "read", gateway.home.outbox / "0015", "-o", "read.parquet")
    assert values(pl.read_parquet("read.parquet")) == values(gateway.sent(second)) != values(gateway.sent(first))


def test_market_figures_that_came_later_count_as_later(gateway, clock):
    def received(at, name):
        if name == "json":
            name = f"json-{round(1000 * clock(at).timestamp())}-0"
        clock(at)
        with gateway.home.ledger.changing() as ledger:
            ledger.put(submission := MarketSubmission(id=name, name=name))
        assert submission.arrival_by_clock == 1e6 * clock(at).timestamp()
        return submission.received

    arrivals = [("2025-01-03 12:00", "a"), ("2031-01-01 12:00", "b"), ("2025-01-03 12:01", "json")]
    found = [received(*one) for one in [*arrivals, ("2025-01-03 11:00", "c"), ("2025-01-03 11:00", "d")]]
    assert found == sorted(set(found))


def test_a_jump_ages_books_and_records_by_a_day_at_most(gateway, clock):
    def kept_at(text):
        sweep(gateway.home, gateway.home.config(), advance_sweep_time(gateway.home, clock(text)))
        return len(list(gateway.home.submissions.iterdir())), len(gateway.home.ledger.all(Feed))

    gateway.upload(NEWER)
    assert kept_at("2025-01-02 13:00") == kept_at("2040-01-01 12:00") == kept_at("1999-01-01 12:00") == (2, 2)
    assert [kept_at("2025-03-01 12:00") for _ in range(45)][42:] == [(2, 2), (1, 2), (1, 2)]
