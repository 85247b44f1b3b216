"""Asking whether a system is running, while other processes ask the same or start one."""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from incomevalue_gateway.store.home import Home

ASKER = """
import sys
from pathlib import Path
from incomevalue_gateway.store.home import Home
home = Home(Path(sys.argv[1]))
print("ready", flush=True)
while True:
    home.is_running()
"""
#: Its first lock is kept for a second, as when the process loses the processor at just that point.
SLOW_ASKER = """
import fcntl, sys, time
from pathlib import Path
from incomevalue_gateway.store.home import Home
home, flock = Home(Path(sys.argv[1])), fcntl.flock
def slow_flock(file, mode):
    fcntl.flock = flock
    flock(file, mode)
    print("ready", flush=True)
    time.sleep(1)
fcntl.flock = slow_flock
home.is_running()
"""
EARLIER_RELEASE = """
import fcntl, sys
lock = open(sys.argv[1], "ab")
fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
print("ready", flush=True)
sys.stdin.read()
"""


@contextmanager
def running(program, path, copies=1):
    with ExitStack() as stack:
        children = []
        for _ in range(copies):
            child = subprocess.Popen(
                [sys.executable, "-c", program, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            children.append(stack.enter_context(child))
            stack.callback(child.kill)
        assert [child.stdout.readline() for child in children] == [b"ready\n"] * copies
        yield


@pytest.fixture
def home(tmp_path):
    """A system has run on it, and has stopped."""
    home = Home(tmp_path, create=True)
    for name in ("up", "gateway"):
        home.lock(name).close()
    return home


def test_processes_that_keep_asking_neither_see_each_other_nor_stop_a_start(home):
    said_yes = refused_starts = 0
    with running(ASKER, home.root, copies=2):
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline:
            said_yes += home.is_running()
            for name in ("up", "gateway"):
                if lock := home.lock(name):
                    lock.close()
                else:
                    refused_starts += 1
    assert (said_yes, refused_starts) == (0, 0)


def test_a_process_that_is_in_the_middle_of_asking_is_not_taken_for_a_system(home):
    with running(SLOW_ASKER, home.root):
        assert not home.is_running()


def test_a_start_outwaits_a_process_that_is_in_the_middle_of_asking(home):
    with running(SLOW_ASKER, home.root):
        lock = home.lock("up")
    assert lock is not None
    with lock:
        assert home.is_running() and home.lock("up") is None
    assert not home.is_running()


@pytest.mark.parametrize("name", ["up", "gateway"])
def test_a_system_of_an_earlier_release_is_seen_and_stops_a_start(home, name):
    with running(EARLIER_RELEASE, home.state / f"{name}.lock"):
        assert home.is_running() and home.lock(name, patience=0.05) is None
    assert not home.is_running()


def test_an_earlier_release_cannot_start_beside_this_one(home):
    with home.lock("up"):
        start = subprocess.run(
            [sys.executable, "-c", EARLIER_RELEASE, home.state / "up.lock"], input=b"", capture_output=True
        )
    assert b"BlockingIOError" in start.stderr


def test_asking_writes_nothing(tmp_path):
    home = Home(tmp_path, create=True)
    before = set(home.state.iterdir())
    assert not home.is_running() and set(home.state.iterdir()) == before
