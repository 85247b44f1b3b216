"""Opening and writing the ledger from several processes."""

import shutil
import sqlite3
import subprocess
import sys
from datetime import timedelta

import pytest

from incomevalue import InputError
from incomevalue.files.locks import lock_file
from incomevalue_gateway.store import ledger, upgrade
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.retention import advance_sweep_time
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed
from tests.released.archives import unpacked

WRITER = """
import sys
from pathlib import Path
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
home = Home(Path(sys.argv[1]), create=True)
for number in range(50):
    with home.ledger.changing() as records:
        records.put(Carrier(id=f"{sys.argv[2]}-{number}", feed=""))
"""


def test_processes_that_make_a_home_at_once_give_every_record_its_own_number(tmp_path):
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, name]) for name in "abc"]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert [carrier.serial for carrier in Home(tmp_path).ledger.all(Carrier)] == list(range(1, 151))


def test_no_other_writer_can_begin_until_a_commit_and_its_checkpoint_have_returned(tmp_path, monkeypatch):
    home, free_after_the_commit = Home(tmp_path, create=True), []
    home.ledger.on_change = lambda: free_after_the_commit.append(lock_file(home.state / "ledger.lock") is not None)
    with home.ledger.changing() as records:
        records.put(Carrier(id="4001", feed=""))
    assert free_after_the_commit == [False]
    monkeypatch.setattr(ledger, "_PATIENCE_SECONDS", 0)
    with lock_file(home.state / "ledger.lock"), pytest.raises(sqlite3.OperationalError, match="locked"):
        home.ledger.changing().__enter__()


def test_a_home_that_is_upgraded_under_a_wrong_clock_ages_by_a_day(tmp_path):
    home = Home(unpacked(2, tmp_path) / "home")
    written = home.ledger.all(Run)[-1].created
    assert advance_sweep_time(home, written + timedelta(days=9999)) - written < timedelta(days=1, minutes=1)


def test_the_upgrade_does_not_take_a_lost_book_for_one_that_was_swept(tmp_path):
    root = unpacked(2, tmp_path) / "home"
    for folder in root.glob("state/submissions/feed-*"):
        shutil.rmtree(folder)
    assert [feed.name for feed in Home(root).ledger.all(Feed) if feed.swept] == ["4001-first.csv"]


def test_a_home_is_not_upgraded_under_a_running_release(tmp_path):
    root = unpacked(2, tmp_path) / "home"
    with lock_file(root / "state/gateway.lock"), pytest.raises(InputError, match="an earlier release is running"):
        Home(root)
    assert sqlite3.connect(root / "state/ledger.db").execute("PRAGMA user_version").fetchone() == (2,)


def test_an_upgrade_that_is_cut_short_is_done_again(tmp_path, monkeypatch):
    def stop_at_the_extras(path, add_checksum=upgrade.add_checksum):
        if path.parent.name == "extras":
            raise KeyboardInterrupt
        add_checksum(path)

    root = unpacked(2, tmp_path) / "home"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(upgrade, "add_checksum", stop_at_the_extras)
        Home(root)
    assert [run.turn for run in Home(root).ledger.all(Run)] == [1, 2, 3, 4, 5]
    frames = [*root.glob("state/**/*.arrow"), *root.glob("state/extras/*")]
    assert len(frames) == 18 and all(path.read_bytes()[-14:-4] == b"ARROW1CRC1" for path in frames)
