"""A correction replaces the run that it corrects, however it arrives; and what arrives last stands."""

from datetime import date

import polars as pl
import pytest

from incomevalue import Curve, InputError, income_value
from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.intake.feeds import find_likely_carrier
from incomevalue_gateway.operations import _retry_runs, discard, release
from incomevalue_gateway.runs.batches import fail_run
from incomevalue_gateway.runs.order import order_run
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import UNSEALED, Run
from incomevalue_gateway.store.submissions import Feed
from tests.gateway.weeks import BASIS, Gateway, changed, week
from tests.library.pvf.records import values

BOOK = made_up_book(20, week(0), level=True)
WRONG = BOOK.with_columns(pl.col("payment") * 100)
#: A small change, which holds nothing, and which tells this book from the first.
RIGHT = changed(BOOK, [0], payment=BOOK["payment"][0] + 1)


def worth(book, day):
    return values(income_value(book, on=day, curve=Curve((1, 30), (0.04, 0.05)), basis=BASIS))


@pytest.fixture(params=["", "strict = true"], ids=["lenient", "strict"])
def gateway(tmp_path, request):
    gateway = Gateway(tmp_path, request.param)
    gateway.send(BOOK, week(0))
    return gateway


def held_on_the_schedule(gateway, number=1):
    gateway.upload(WRONG)
    held = gateway.scheduled(week(number))
    assert held.state == "held"
    return held


def held_when_asked_for(gateway):
    held = gateway.send(WRONG, week(1))
    assert held.state == "held"
    return held


def state_of(gateway, run):
    return gateway.home.ledger.get(Run, run.id).state


CORRECTIONS = {
    "uploaded": lambda gateway: gateway.upload(RIGHT),
    "uploaded, with the run's date in its rows": lambda gateway: gateway.upload(RIGHT.with_columns(as_of=week(1))),
    "uploaded, with a later date in its rows": lambda gateway: gateway.upload(RIGHT.with_columns(as_of=week(2))),
    "submitted with no date": lambda gateway: gateway.feed(RIGHT, None),
    "submitted for the date": lambda gateway: gateway.feed(RIGHT, week(1)),
    "restated": lambda gateway: gateway.feed(RIGHT, week(1), restate=True),
}


@pytest.mark.parametrize("hold", [held_on_the_schedule, held_when_asked_for])
@pytest.mark.parametrize("way", CORRECTIONS)
def test_a_correction_replaces_a_held_run(gateway, hold, way):
    held = hold(gateway)
    assert CORRECTIONS[way](gateway).state == "accepted"
    with pytest.raises(InputError, match="is superseded, not held"):
        release(gateway.home, held.id)
    run = gateway.finish()
    assert (run.date, values(gateway.sent(run))) == (week(1), worth(RIGHT, week(1)))
    assert not gateway.home.ledger.all(Run, *UNSEALED)


def test_the_carrier_is_told_what_its_upload_corrects_and_the_cadence_stays(gateway):
    held = held_on_the_schedule(gateway)
    notes = gateway.answer(gateway.upload(RIGHT))["notes"]
    run = gateway.finish()
    assert notes == [f"it replaces {held.id}, which will not go out; {run.id} values it as of 2025-01-10"]
    assert run.cadence == "weekly"


def test_the_last_good_file_sent_again_is_a_correction_and_no_duplicate(gateway):
    gateway.upload(RIGHT)
    held = held_on_the_schedule(gateway)
    assert gateway.upload(RIGHT).state == "accepted" and state_of(gateway, held) == "superseded"
    assert gateway.upload(RIGHT).state == "duplicate"


def test_of_several_held_runs_the_latest_of_each_cadence_is_made_up(tmp_path):
    gateway = Gateway(tmp_path, "[distributors.15]\npvf = ['weekly', 'monthly']")
    gateway.send(BOOK, week(0))
    held_on_the_schedule(gateway, 3)
    gateway.scheduled(date(2025, 1, 31), "monthly")
    gateway.scheduled(week(5))
    gateway.upload(RIGHT)
    assert sorted((run.cadence, run.date, run.state) for run in gateway.home.ledger.all(Run, *UNSEALED)) == [
        ("monthly", date(2025, 1, 31), "waiting"),
        ("weekly", week(5), "waiting"),
    ]


def test_a_scheduled_run_that_still_waits_takes_the_correction(gateway):
    with gateway.home.ledger.changing() as records:
        waiting = order_run(records, records.all(Feed)[0], week(1), "weekly")
    gateway.upload(RIGHT)
    assert state_of(gateway, waiting) == "superseded"
    assert values(gateway.sent(gateway.finish())) == worth(RIGHT, week(1))


def test_a_correction_that_comes_while_the_run_is_being_valued_replaces_it_when_it_is_held(gateway):
    gateway.feed(WRONG, week(1))
    gateway.upload(RIGHT)
    assert gateway.finish().state == "superseded"
    assert values(gateway.sent(gateway.finish())) == worth(RIGHT, week(1))


def test_a_correction_that_comes_just_after_the_release_still_replaces_the_run(gateway):
    held = held_when_asked_for(gateway)
    release(gateway.home, held.id)
    gateway.upload(RIGHT)
    assert state_of(gateway, held) == "superseded"


def test_a_run_is_not_released_while_its_correction_is_unread_or_held(gateway):
    held = held_when_asked_for(gateway)
    short = gateway.queue(RIGHT[:10], None)
    with pytest.raises(InputError, match=f"{short.id}.* came later and may correct it; wait until that has been read"):
        release(gateway.home, held.id)
    assert gateway.take(short).state == "held"
    with pytest.raises(InputError, match="`release` or `discard` that first"):
        release(gateway.home, held.id)
    discard(gateway.home, short.id)
    assert values(gateway.sent(gateway.release(held))) == worth(WRONG, week(1))


def test_a_feed_for_a_later_date_corrects_a_held_run_only_if_it_passes(gateway):
    held = held_when_asked_for(gateway)
    assert gateway.send(WRONG, week(2)).state == state_of(gateway, held) == "held"
    assert gateway.send(RIGHT, week(3)).state == "delivered"
    assert state_of(gateway, held) == "superseded"
    for run in gateway.home.ledger.all(Run, "waiting"):
        assert values(gateway.sent(gateway.finish(run))) == worth(RIGHT, run.date)
    assert sorted(run.date for run in gateway.home.ledger.all(Run, "delivered")) == [week(n) for n in range(4)]


def test_an_upload_does_not_replace_the_restatement_of_an_earlier_date(gateway):
    gateway.send(BOOK, week(1))
    held = gateway.send(WRONG, week(0), restate=True)
    gateway.upload(RIGHT)
    assert state_of(gateway, held) == "held"


@pytest.mark.parametrize("carrier", [None, "4001"])
@pytest.mark.parametrize("restate", [True, False])
def test_a_feed_waits_for_its_carriers_earlier_one_whichever_worker_comes_first(gateway, carrier, restate):
    first, second = (gateway.queue(book, week(0), carrier, restate=restate) for book in (WRONG, RIGHT))
    for _ in range(12):  # more often than a feed may stop the gateway
        assert gateway.take(second).state == "queued"
    assert [gateway.take(feed).state for feed in (first, second)] == ["accepted", "accepted"]
    (run,) = gateway.home.ledger.all(Run, *UNSEALED)
    assert values(gateway.sent(gateway.finish(run))) == worth(RIGHT, week(0))


def test_a_file_that_undoes_a_feed_still_being_read_is_no_duplicate(gateway):
    first, second = (gateway.queue(book, week(0)) for book in (WRONG, BOOK))
    assert [gateway.take(feed).state for feed in (second, first, second)] == ["queued", "accepted", "accepted"]


def test_a_feed_does_not_wait_for_one_that_is_seen_to_be_another_carriers(gateway):
    ours, theirs = (gateway.queue(book, week(1)) for book in (RIGHT, made_up_book(5, week(1), carrier="4002")))
    assert gateway.take(theirs).state == "queued"
    find_likely_carrier(gateway.home, ours, gateway.home.config())
    assert gateway.take(theirs).state == "accepted"


@pytest.mark.parametrize("way", CORRECTIONS)
def test_a_held_feed_that_is_released_after_its_correction_is_not_used(gateway, way):
    gateway.send(BOOK, week(1))
    short = gateway.feed(BOOK[:10], week(1))
    whole = CORRECTIONS[way](gateway)
    assert f"is discarded: it is not used, since {whole.id} came later" in release(gateway.home, short.id)
    assert not gateway.home.ledger.all(Run, feed=short.id)
    assert gateway.home.ledger.get(Carrier, "4001").feed != short.id
    (run,) = gateway.home.ledger.all(Run, *UNSEALED)
    assert (run.date, values(gateway.sent(gateway.finish(run)))) == (week(1), worth(RIGHT, week(1)))


def test_a_held_restatement_that_is_released_after_a_later_one_sends_nothing(gateway):
    short = gateway.feed(BOOK[:10], week(0), restate=True)
    gateway.send(RIGHT, week(0), restate=True)
    assert "it is not used" in release(gateway.home, short.id)
    assert not gateway.home.ledger.all(Run, feed=short.id)


def ordered(gateway, day, cadence="weekly"):
    """A run of the present book that has yet to start."""
    with gateway.home.ledger.changing() as records:
        return order_run(records, records.get(Feed, records.get(Carrier, "4001").feed), day, cadence)


def failed(gateway, run):
    with gateway.home.ledger.edit(Run, run.id) as stored:
        stored.start(None, [])
    fail_run(gateway.home, run.id, "a made-up fault")
    return run


def test_the_good_file_sent_again_after_a_held_one_is_its_correction(gateway):
    gateway.send(RIGHT, week(1))
    short = gateway.feed(BOOK[:10], week(1))
    assert gateway.feed(RIGHT, week(1)).state == "accepted"
    assert "it is not used" in release(gateway.home, short.id)


def test_a_correction_for_the_books_own_date_replaces_its_later_runs_too(gateway):
    held_when_asked_for(gateway)
    gateway.scheduled(week(2))
    gateway.feed(RIGHT, week(1))
    runs = gateway.home.ledger.all(Run, *UNSEALED)
    assert [run.date for run in runs] == [week(1), week(2)]
    assert all(values(gateway.sent(gateway.finish(run))) == worth(RIGHT, run.date) for run in runs)


def test_next_weeks_feed_leaves_this_weeks_waiting_run_alone(gateway):
    waiting = ordered(gateway, week(1))
    gateway.upload(RIGHT.with_columns(as_of=week(2)))
    assert values(gateway.sent(gateway.finish(waiting))) == worth(BOOK, week(1))


def test_making_up_an_earlier_run_does_not_cancel_a_later_one(gateway):
    gateway.feed(WRONG, week(1))
    discard(gateway.home, gateway.home.ledger.all(Run)[-1].id)
    assert gateway.scheduled(week(1)).state == "held"
    gateway.feed(RIGHT, week(2))
    asked_for, later = gateway.home.ledger.all(Run)[-1], ordered(gateway, week(3))
    gateway.finish(asked_for)
    assert [run.date for run in gateway.home.ledger.all(Run, "waiting")] == [later.date, week(1)]


def test_an_old_failure_lets_no_back_dated_feed_into_a_strict_home(tmp_path):
    gateway = Gateway(tmp_path, "strict = true")
    gateway.send(BOOK, week(9))
    failed(gateway, ordered(gateway, week(1), None))
    assert gateway.feed(RIGHT, week(2)).state == gateway.upload(RIGHT.with_columns(as_of=week(2))).state == "refused"


def test_a_run_that_fails_after_its_correction_came_is_replaced_and_not_retried(gateway):
    gateway.feed(WRONG, week(1))
    (run,) = gateway.home.ledger.all(Run, "waiting")
    gateway.upload(RIGHT)
    failed(gateway, run)
    with gateway.home.ledger.changing() as records:
        assert "is valued in its place" in next(_retry_runs(records, run.id, {}))
    assert values(gateway.sent(gateway.finish())) == worth(RIGHT, week(1))


def test_a_run_that_an_earlier_release_left_held_is_replaced_and_not_released(gateway, monkeypatch):
    held = held_when_asked_for(gateway)
    with monkeypatch.context() as patch:
        patch.setattr("incomevalue_gateway.runs.order.corrects", lambda *_: False)
        gateway.upload(RIGHT)
    assert state_of(gateway, held) == "held" and "will not go out" in release(gateway.home, held.id)
    assert values(gateway.sent(gateway.finish())) == worth(RIGHT, week(1))


def test_the_same_file_is_no_duplicate_if_its_run_has_failed(gateway):
    gateway.feed(RIGHT, week(1))
    failed(gateway, gateway.home.ledger.all(Run)[-1])
    assert gateway.send(RIGHT, week(1)).state == "delivered"
