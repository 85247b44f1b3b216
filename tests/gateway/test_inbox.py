"""Files dropped straight into the inbox. The system will not say whether they are open."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

from incomevalue_gateway.intake import inbox, inbox_files
from incomevalue_gateway.store.disks import network_file_system
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

AT_ONCE = Config(settle_seconds=0)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Linux answers so about another account's file."""

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(fcntl, "fcntl", refuse)
    home = Home(tmp_path, create=True)
    (home.inbox / "4001").mkdir()
    return home


def taken(watcher, home):
    watcher.collect(AT_ONCE)
    return {feed.name: feed.size for feed in home.ledger.all(Feed)}


def test_a_pause_is_not_the_end_of_an_upload_but_its_closing_or_renaming_is(home):
    watcher = inbox.Inbox(home)
    assert not taken(watcher, home)
    with (home.inbox / "4001/book.csv").open("wb", buffering=0) as upload:
        upload.write(b"half")
        assert not taken(watcher, home) and not taken(watcher, home)
        upload.write(b"half")
    (home.root / "made").write_text("elsewhere")
    (home.root / "made").rename(home.inbox / "4001/moved.csv")
    assert taken(watcher, home) == {"book.csv": 8, "moved.csv": 9}


def test_a_file_that_came_unseen_waits_for_its_mark_and_status_says_so(home, cli, monkeypatch):
    (home.inbox / "4001/book.csv").write_text("whole")
    assert not taken(watcher := inbox.Inbox(home), home)
    monkeypatch.setattr(inbox_files, "_SLOW_SECONDS", -10)
    assert "make an empty file inbox/4001/book.csv.done" in cli("status", "--home", home.root).out
    (home.inbox / "4001/book.csv.done").touch()
    assert taken(watcher, home) == {"book.csv": 5} and not list((home.inbox / "4001").iterdir())


def drop(home, name, content="whole"):
    (home.root / "made").write_text(content)
    os.rename(home.root / "made", os.fsencode(home.inbox / "4001") + b"/" + name)  # noqa: PTH104


def sizes_taken(watcher, home):
    watcher.collect(AT_ONCE)
    return [feed.size for feed in home.ledger.all(Feed)]


@pytest.mark.parametrize(
    "name",
    [b"n" * 251, b"n" * 251 + b".csv", "\u00e9".encode() * 127, b"\xff\xfe.csv"],
    ids=["251", "255", "wide", "no text"],
)
def test_a_file_of_any_name_is_taken_once_and_removed(home, name):
    watcher = inbox.Inbox(home)
    watcher.collect(AT_ONCE)
    drop(home, name)
    assert sizes_taken(watcher, home) == sizes_taken(watcher, home) == [5]
    assert not list((home.inbox / "4001").iterdir())


@pytest.mark.parametrize("number", [errno.EACCES, errno.EROFS, errno.EBUSY])
def test_a_file_that_cannot_be_removed_is_never_taken_again(home, cli, monkeypatch, number):
    def refuse(path, unlink=Path.unlink, **options):
        if path.name == "first.csv":
            raise OSError(number, os.strerror(number))
        unlink(path, **options)

    watcher = inbox.Inbox(home)
    watcher.collect(AT_ONCE)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", refuse)
        drop(home, b"first.csv", "1")
        watcher.collect(AT_ONCE)
        drop(home, b"second.csv", "22")
        assert sizes_taken(watcher, home) == [1, 2]
        (home.inbox / "4001/first.csv.done").touch()
        assert sizes_taken(restarted := inbox.Inbox(Home(home.root)), home) == [1, 2]
        assert "inbox/4001/first.csv has been taken, but" in cli("status", "--home", home.root).out
    (home.inbox / "4001/first.csv").chmod(0o666)
    assert sizes_taken(restarted, home) == [1, 2] and not list((home.inbox / "4001").iterdir())
    assert "first.csv has been taken" not in cli("status", "--home", home.root).out


def test_a_file_that_cannot_be_copied_is_not_overtaken_by_its_senders_next(home, monkeypatch):
    def no_room_for_the_first(home, content, submission, store_copy=inbox.store_copy):
        if submission.name == "z-first.csv":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        store_copy(home, content, submission)

    monkeypatch.setattr(inbox, "_RETRY_SECONDS", 0)
    watcher = inbox.Inbox(home)
    watcher.collect(AT_ONCE)
    with monkeypatch.context() as patch:
        patch.setattr(inbox, "store_copy", no_room_for_the_first)
        drop(home, b"z-first.csv", "1")
        watcher.collect(AT_ONCE)
        drop(home, b"a-second.csv", "22")
        assert sizes_taken(watcher, home) == []
    (home.inbox / "4001/z-first.csv").chmod(0o666)  # which makes it the later by the clock
    assert sizes_taken(watcher, home) == [1, 2]


def test_a_network_file_system_is_told_by_the_nearest_mount(tmp_path):
    mounts = tmp_path / "mounts"
    mounts.write_text("a / ext4 rw 0 0\nb:/x /mnt/our\\040share nfs4 rw 0 0\nc /mnt/our\\040share/local xfs rw 0 0\n")
    places = ("/srv/home", "/mnt/our share/home", "/mnt/our share/local/home")
    assert [network_file_system(Path(place), mounts) for place in places] == [None, "nfs4", None]
