"""Missing or damaged state is an error, and is never taken to be empty, new or the default."""

import errno
import json
import os
import shutil
import sqlite3
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

from incomevalue import InputError
from incomevalue.book.arrow_files import DamagedError, check_frame, read_frame
from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.delivery.outbox import deliver
from incomevalue_gateway.intake.rebuild import repair_book, repair_for_run
from incomevalue_gateway.operations import revalue
from incomevalue_gateway.runs.batches import missing_batches
from incomevalue_gateway.setup import add_participant
from incomevalue_gateway.store import settled_settings
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.retention import sweep, unrecorded_submissions
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed
from tests.gateway.weeks import BASIS, Gateway, changed, week
from tests.library.pvf.records import values

BOOK = made_up_book(30, week(0), level=True).with_columns(distributor=pl.lit("0015"))
MISTYPED = changed(BOOK, [0], sex="N")
CARRIED = BOOK["contract_id"][0]


def flip(path, at=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if at is None else at] ^= 1
    path.write_bytes(content)


HARMS = {
    "a bit flipped": flip,
    "cut short": lambda path: os.truncate(path, path.stat().st_size // 2),
    "emptied": lambda path: os.truncate(path, 0),
    "removed": Path.unlink,
    "unreadable": lambda path: (path.unlink(), path.symlink_to(path.name)),
}


@pytest.fixture(params=HARMS)
def harm(request):
    return HARMS[request.param]


@pytest.fixture
def gateway(tmp_path):
    """It has sent two runs, of which the second carries a contract. Its books have three parts."""
    gateway = Gateway(tmp_path / "home", "carry_days = 35\nbatch_rows = 12\n[distributors.15]\npnf = 'weekly'")
    gateway.first = gateway.send(BOOK, week(0))
    gateway.last = gateway.send(MISTYPED, week(1))
    return gateway


@pytest.fixture
def problems(cli, gateway):
    return lambda: json.loads(cli("status", "--home", gateway.home.root, "--json").out)["problems"]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


def is_whole(gateway, run):
    sent = values(gateway.sent(run))
    return len(sent) == 30 and sent[CARRIED] == values(gateway.sent(gateway.first))[CARRIED]


LOSSES_OF_THE_LEDGER = {
    "emptied": lambda path: os.truncate(path, 0),
    "removed": Path.unlink,
    "overwritten": lambda path: (path.write_bytes(b"x" * 8192), path.with_name("ledger.db-wal").unlink()),
    "without its log": lambda path: path.with_name("ledger.db-wal").unlink(),
    "with all the state": lambda path: shutil.rmtree(path.parent),
}


@pytest.mark.parametrize("loss", LOSSES_OF_THE_LEDGER)
@pytest.mark.parametrize("command", [["up", "--port", 0], ["status"], ["submit", "copy/book.csv"]], ids=lambda c: c[0])
def test_a_home_that_has_lost_its_ledger_is_refused_and_left_as_it_is(gateway, cli, loss, command):
    copy = shutil.copytree(gateway.home.root, Path("copy"))
    (copy / "state/ledger.db-shm").unlink()
    LOSSES_OF_THE_LEDGER[loss](copy / "state/ledger.db")
    before = files_in(copy)
    said = cli(*command, "--home", copy, status=1).err
    assert "state/ledger.db: is" in said and "Restore the home from a backup" in said
    assert before.items() <= files_in(copy).items()


@pytest.mark.parametrize("loss", ["emptied", "removed"])
def test_a_ledger_that_is_lost_while_in_use_stops_the_work(gateway, loss):
    LOSSES_OF_THE_LEDGER[loss](gateway.home.state / "ledger.db")
    with pytest.raises(DamagedError, match="removed, emptied or replaced while in use"):
        gateway.home.config()


def test_a_broken_page_of_the_ledger_is_found(gateway, tmp_path):
    sqlite3.connect(gateway.home.state / "ledger.db").execute("PRAGMA wal_checkpoint(TRUNCATE)")
    copy = shutil.copytree(gateway.home.root, tmp_path / "copy")
    gateway.home.ledger.check_pages()
    with (copy / "state/ledger.db").open("r+b") as stream:
        stream.seek(4096)
        stream.write(b"\xff" * 100)
    with pytest.raises(DamagedError, match=r"ledger\.db: is damaged"):
        Home(copy).ledger.check_pages()


def test_files_that_an_older_ledger_does_not_know_are_kept_and_reported(gateway):
    unknown = shutil.copytree(gateway.home.folder_of(gateway.last.feed), gateway.home.folder_of("feed-unknown"))
    before, later = files_in(unknown), now() + timedelta(days=9999)
    sweep(gateway.home, gateway.home.config(), later)
    assert files_in(unknown) == before and unrecorded_submissions(gateway.home, later) == [unknown]
    assert not unrecorded_submissions(gateway.home, now())


def test_a_submission_that_fails_halfway_leaves_no_file_behind(gateway, cli, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    BOOK.write_csv("book.csv")
    before = set(gateway.home.submissions.iterdir())
    monkeypatch.setattr(Feed, "take_numbers", no_room)
    assert "No space left" in cli("submit", "book.csv", "--home", gateway.home.root, status=1).err
    assert set(gateway.home.submissions.iterdir()) == before


def test_a_register_that_has_gone_lets_no_one_in(gateway, cli, problems):
    add_participant(gateway.home, "4001", "carrier", "Made-up Life", {}, {})
    gateway.home.register.unlink()
    BOOK.write_csv("book.csv")
    for command in (
        ["submit", "book.csv"],
        ["participant", "add", 15, "--role", "distributor", "--name", "Made-up"],
        ["participant", "remove", 4001],
        ["up", "--port", 0],
    ):
        assert "register.json: is missing" in cli(*command, "--home", gateway.home.root, status=1).err
    assert "register.json: is missing" in problems()[0] and not gateway.home.register.exists()
    gateway.home.register.write_text("{}")  # as the message advises
    assert gateway.home.config().participants.participants == {}


@pytest.mark.parametrize("content", [None, b"", b"\n \n", b"\0" * 100, b"\xef\xbb\xbf"])
def test_settings_that_have_gone_are_not_the_defaults(gateway, problems, content):
    gateway.home.settings.unlink()
    if content is not None:
        gateway.home.settings.write_bytes(content)
    for home in (gateway.home, Home(gateway.home.root)):
        with pytest.raises(DamagedError, match=r"incomevalue\.toml: is (empty|missing), and this home has had"):
            home.config()
    assert "all work waits" in problems()[0]
    gateway.home.settings.write_text("format_version = 1")  # as the message advises
    assert gateway.home.config().carry_days == 0


def test_an_empty_profile_is_not_our_own_codes(gateway):
    gateway.home.settings.write_text("profile = 'codes.toml'")
    (gateway.home.root / "codes.toml").touch()
    with pytest.raises(InputError, match=r"codes\.toml: is empty"):
        gateway.home.config().load_profile()


def test_the_gateway_does_not_act_on_half_a_settings_file(gateway, monkeypatch):
    def seen_at(second):
        monkeypatch.setattr(settled_settings.time, "monotonic", lambda: second)
        config = settings.current()
        return config and config.batch_rows

    settings, whole = settled_settings.SettledConfig(gateway.home), gateway.home.settings.read_text()
    gateway.home.settings.write_text("carry_days = 35\n")
    assert [seen_at(100), seen_at(104), settings.last_settled().batch_rows] == [None, None, 12]
    gateway.home.settings.write_text(whole)
    assert seen_at(104.5) == 12
    gateway.home.settings.write_text("batch_rows = 7\n")
    assert [seen_at(105), seen_at(109), seen_at(110)] == [None, None, 7]


def test_no_flipped_bit_in_a_stored_frame_goes_unseen(gateway):
    path = gateway.home.absent(gateway.last.feed)
    assert read_frame(path).rows() == [(CARRIED, "rejected")]
    for at in range(path.stat().st_size):
        flip(path, at)
        for read in (check_frame, read_frame):
            with pytest.raises(DamagedError, match=r"^state/submissions/.*/absent\.arrow is damaged$"):
                read(path)
        flip(path, at)


def test_without_its_carried_contracts_a_run_is_held_until_they_are_put_back(gateway, harm, problems):
    path = gateway.home.extras(gateway.last.id)
    backup = path.read_bytes()
    harm(path)
    assert f"state/extras/{gateway.last.id} " in problems()[0]
    held = gateway.send(MISTYPED, week(2))
    assert held.state == "held" and f"lacks any contracts that {gateway.last.id} carried" in held.note
    path.unlink(missing_ok=True)
    path.write_bytes(backup)
    assert is_whole(gateway, gateway.finish(revalue(gateway.home, "4001", week(2)))) and not problems()


def test_a_release_covers_only_the_damage_that_the_operator_was_told_of(gateway):
    held = gateway.send(MISTYPED.with_columns(pl.col("payment") * 2), week(2))
    shutil.rmtree(gateway.home.state / "extras")
    held = gateway.release(held)
    assert held.state == "held" and "state/extras/" in held.note
    run = gateway.release(held)
    assert gateway.sent(run).height == 29 and "lacks any contracts" in run.warnings[0]


def test_without_the_list_of_contracts_sent_a_run_is_held(gateway, harm):
    harm(gateway.home.known("4001"))
    held = gateway.send(MISTYPED, week(2))
    assert held.state == "held" and "so any PNF has every contract as new" in held.note
    assert gateway.sent(gateway.release(held), "pnf").height == 29


@pytest.mark.parametrize("name", ["book/00000.arrow", "book/00002.arrow", "absent.arrow"])
def test_a_damaged_book_is_rebuilt_for_the_next_feed(gateway, harm, name, problems):
    folder = gateway.home.folder_of(gateway.last.feed)
    before = files_in(folder)
    harm(folder / name)
    assert "its next run will try to rebuild" in problems()[0]
    gateway.home.settings.write_text("carry_days = 35\nbatch_rows = 5")
    assert "it drops 20 of 29 contracts" in gateway.feed(MISTYPED[:10], week(2)).notes[0]
    assert files_in(folder) == before and not problems()


def test_a_book_that_has_gone_is_rebuilt_for_its_next_run_whatever_the_register_now_says(gateway):
    for number, role in (("4001", "carrier"), ("0015", "distributor")):
        add_participant(gateway.home, number, role, "Made-up", {}, {})
    feed = gateway.feed(changed(MISTYPED, [1], distributor="0226"), week(2))
    gateway.finish()
    add_participant(gateway.home, "0226", "distributor", "Made-up", {}, {})
    shutil.rmtree(gateway.home.book(feed.id).folder)
    run = gateway.scheduled(week(3))
    assert is_whole(gateway, run) and (run.valued.contracts, run.carried) == (28, 2)


def test_a_book_is_not_rebuilt_from_a_feed_that_now_reads_differently(gateway):
    with gateway.home.ledger.edit(Feed, gateway.last.feed) as feed:
        feed.as_of = week(-1)  # so that the totals agree, and the rows do not
    gateway.home.book(feed.id).path(0).unlink()
    with pytest.raises(DamagedError, match=r"cannot be rebuilt: book\.csv no longer reads as it did"):
        repair_book(gateway.home, feed, gateway.home.config(), BASIS)


def test_a_new_feed_is_accepted_even_if_the_book_is_lost_for_good(gateway, harm):
    harm(gateway.home.file_of(gateway.last.feed))
    harm(gateway.home.book(gateway.last.feed).path(1))
    feed = gateway.feed(changed(BOOK, [5], sex="N"), week(2))
    assert feed.state == "accepted" and "it was not compared with book.csv, since the gateway's state/" in feed.notes[0]
    held = gateway.finish()
    assert held.state == "held" and f"so it is not compared with {gateway.last.id}" in held.note
    assert gateway.sent(gateway.release(held)).height == 29
    assert gateway.send(BOOK, week(3)).state == "delivered"


def test_the_same_file_sent_again_mends_a_lost_book(gateway):
    shutil.rmtree(gateway.home.folder_of(gateway.last.feed))
    assert gateway.feed(MISTYPED, week(1)).state == "duplicate"
    assert is_whole(gateway, gateway.scheduled(week(2)))


def test_a_feed_that_is_damaged_before_it_is_read_is_not_believed(gateway, harm):
    feed = gateway.queue(BOOK.with_columns(pl.col("payment") + 1), week(2))
    harm(gateway.home.file_of(feed.id))
    feed = gateway.take(feed)
    assert feed.state == "refused" and "the stored copy of book.csv, " in feed.notes[0]


def test_damaged_values_are_worked_out_again(gateway, harm):
    held = gateway.send(MISTYPED.with_columns(pl.col("payment") * 2), week(2))
    harm(gateway.home.values(held.id).path(1))
    assert not repair_for_run(gateway.home, held, gateway.home.config(), BASIS)
    assert missing_batches(gateway.home, held) == [1]


def sealed_behind_a_broken_outbox(gateway, folder):
    shutil.rmtree(outbox := gateway.home.outbox / "0015")
    outbox.symlink_to(folder)
    with pytest.raises(OSError, match="is a link"):
        gateway.send(MISTYPED, week(2))
    outbox.unlink()
    return gateway.home.ledger.all(Run, "sealed")[0]


@pytest.mark.parametrize("loss", [shutil.rmtree, lambda folder: os.truncate(next(folder.glob("*.pvf.part")), 500)])
def test_a_run_whose_staged_files_are_lost_is_not_called_delivered(gateway, tmp_path, loss):
    run = sealed_behind_a_broken_outbox(gateway, tmp_path)
    loss(gateway.home.staging / run.id)
    deliver(gateway.home, run)
    with gateway.home.ledger.edit(Run, run.id) as run:
        assert run.state == "failed" and "may not have gone out" in run.note
        run.retry()
    assert gateway.sent(gateway.finish(run)).height == 30


def test_a_run_whose_files_are_lost_is_not_made_again_after_its_correction(gateway, tmp_path):
    run = sealed_behind_a_broken_outbox(gateway, tmp_path)
    shutil.rmtree(gateway.home.staging)
    assert gateway.send(BOOK, week(2)).state == "delivered"
    deliver(gateway.home, run)
    assert gateway.home.ledger.get(Run, run.id).state == "superseded"


@pytest.mark.parametrize(
    ("free", "said"), [({"f_bavail": 0}, "it has 0 MB left"), ({"f_favail": 3}, "room for 3 more files")]
)
def test_status_reports_a_full_disk_once(gateway, problems, monkeypatch, free, said):
    disk = {"f_frsize": 4096, "f_blocks": 10**9, "f_bavail": 10**8, "f_files": 10**6, "f_favail": 10**5}
    monkeypatch.setattr(os, "statvfs", lambda _: type("Disk", (), disk))
    assert not problems()
    disk |= free
    (problem,) = problems()
    assert f"the disk of {gateway.home.state} is full" in problem and said in problem
