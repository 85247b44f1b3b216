"""Files dropped straight into the inbox, when the system will not say whether they are open."""

import fcntl
from pathlib import Path

import pytest

from incomevalue_gateway.intake import inbox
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
    monkeypatch.setattr(inbox, "_SLOW_SECONDS", -10)
    assert "make an empty file inbox/4001/book.csv.done" in cli("status", "--home", home.root).out
    (home.inbox / "4001/book.csv.done").touch()
    assert taken(watcher, home) == {"book.csv": 5} and not list((home.inbox / "4001").iterdir())


def test_a_network_file_system_is_told_by_the_nearest_mount(tmp_path):
    mounts = tmp_path / "mounts"
    mounts.write_text("a / ext4 rw 0 0\nb:/x /mnt/our\\040share nfs4 rw 0 0\nc /mnt/our\\040share/local xfs rw 0 0\n")
    places = ("/srv/home", "/mnt/our share/home", "/mnt/our share/local/home")
    assert [network_file_system(Path(place), mounts) for place in places] == [None, "nfs4", None]
