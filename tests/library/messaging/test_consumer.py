"""The reliable consumer, on a real server."""

import json
import sys
from contextlib import ExitStack

import pytest
from redis import ResponseError

from incomevalue.messaging.commit import Message, State
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import DEAD_LETTERS, PUBLISHER, FitsMade, WorkFailed
from incomevalue.messaging.market_reports import MarketWorkFailed, PartPublished, parse_report
from incomevalue.messaging.monitor import health
from tests.running import ROOT, environment, free_port, get, is_healthy, process, until


class Rig:
    def __init__(self, url, stack, log):
        self.url, self.redis, self.stack, self.log = url, connect(url), stack, log

    def start(self, url=None, **more):
        port = free_port()
        settings = environment(redis_url=url or self.url, claim_seconds=2, max_deliveries=2, monitor_port=port, **more)
        command = [sys.executable, "-m", "tests.library.messaging.toy_service"]
        child = self.stack.enter_context(
            process(command, env=settings, cwd=ROOT, stderr=self.stack.enter_context(self.log.open("a")))
        )
        child.port = port
        return child

    def send(self, subject, part="plain", entry_id="*"):
        event = FitsMade(subject=subject, part=part, sequence=1, fits=[], attempts=[])
        self.redis.xadd(event.stream, event.to_entry(), entry_id)

    def take(self):
        """Reads the only message, and gives the function that finishes it with some outputs."""
        self.redis.xgroup_create(FitsMade.stream, PUBLISHER, "0")
        [(_, [(entry_id, entry)])] = self.redis.xreadgroup(PUBLISHER, "me", {FitsMade.stream: ">"})
        message = Message(FitsMade.stream, entry_id.decode(), entry)
        return lambda *outputs: State(self.redis, PUBLISHER, message).commit(outputs)

    def subjects(self, event=PartPublished):
        reports = [parse_report(entry[b"json"]) for _, entry in self.redis.xrange(event.stream)]
        return sorted(report.subject for report in reports if isinstance(report, event))

    def tries(self, subject):
        return int(self.redis.hget(f"{PUBLISHER}:tries", subject) or 0)

    def drained(self):
        return until(lambda: not self.redis.xlen(FitsMade.stream))


@pytest.fixture
def rig(server, tmp_path):
    with ExitStack() as stack:
        yield Rig(server, stack, tmp_path / "log")


def test_two_consumers_share_a_backlog_and_lose_no_update_to_state(rig):
    sent = [f"m{number:03}" for number in range(300)]
    for subject in sent[:20]:
        rig.send(subject)
    awkward = f"{rig.url}{'&' if '?' in rig.url else '?'}decode_responses=True&protocol=3"
    for child in (rig.start(), rig.start(awkward)):
        until(lambda child=child: is_healthy(child.port))
    for subject in sent[20:]:
        rig.send(subject)
    rig.drained()
    assert rig.subjects() == sent
    assert rig.redis.hget(f"{PUBLISHER}:state", "count") == b"300"


def test_a_dead_consumers_message_is_taken_over_and_a_slow_ones_is_not(rig):
    rig.start(), rig.start(), rig.start()
    rig.send("a", "die"), rig.send("b", "slow")
    rig.drained()
    assert (rig.subjects(), rig.tries("a")) == (["a", "b"], 2)
    rig.send("c", "slow")
    rig.drained()
    assert rig.tries("c") == 1


def test_what_keeps_failing_or_is_malformed_goes_to_the_dead_letters(rig):
    child = rig.start()
    rig.send("run-1", "fail")
    for entry in ({"other": b"\xff"}, {"json": "{"}, {"json": '{"subject": "run-2", "format_version": 99}'}):
        rig.redis.xadd(FitsMade.stream, entry)
    rig.send("good")
    rig.drained()
    errors = sorted(entry[b"error"].decode() for _, entry in rig.redis.xrange(DEAD_LETTERS))
    assert errors[0] == "RuntimeError: born on (a date)"
    assert [error.split(":")[0] for error in errors[1:]] == ["malformed"] * 3
    assert (rig.subjects(), rig.subjects(MarketWorkFailed), rig.tries("run-1")) == (["good"], ["run-1", "run-2"], 2)
    metrics = get(f"http://127.0.0.1:{child.port}/metrics").text
    assert "incomevalue_dead_letters 4.0" in metrics and 'incomevalue_lag{stream="work.fits"} 0.0' in metrics
    lines = [json.loads(line) for line in rig.log.read_text().splitlines()]
    assert any(line.get("run") == "run-1" for line in lines) and "1953-08-09" not in rig.log.read_text()


def test_health_fails_while_it_cannot_consume_and_it_heals_when_the_stream_is_back(rig):
    child = rig.start()
    until(lambda: is_healthy(child.port))
    rig.redis.set(FitsMade.stream, "not a stream")
    until(lambda: "not consuming work.fits: " in health(child.port))
    assert rig.log.read_text().count("cannot read work.fits") == 1  # loudly, and not in a hot loop
    rig.redis.delete(FitsMade.stream)
    rig.send("after")
    until(lambda: rig.subjects() == ["after"] and is_healthy(child.port))


def test_a_handler_that_takes_too_long_is_said_to_be_stuck(rig):
    child = rig.start(stuck_seconds=2)
    rig.send("a", "hang")
    until(lambda: "stuck on a message of work.fits" in health(child.port))
    child.kill()


def test_sigterm_finishes_the_message_in_hand(rig):
    child = rig.start()
    rig.send("a", "slow")
    until(lambda: rig.tries("a"))
    child.terminate()
    assert (child.wait(30), rig.subjects()) == (0, ["a"])


def test_a_commit_happens_whole_and_once_or_not_at_all(rig):
    rig.send("a")
    commit, output = rig.take(), PartPublished(subject="a", part="p", sequence=1)
    rig.redis.set(WorkFailed.stream, "not a stream")
    with pytest.raises(ResponseError, match="WRONGTYPE"):
        commit(output, WorkFailed(subject="a", error=""))
    assert rig.subjects() == []
    assert [commit(output), commit(output), rig.subjects()] == ["done", "gone", ["a"]]


def test_a_message_that_the_server_lost_does_not_finish_another_that_has_its_id(rig):
    rig.send("lost", entry_id="7-0")
    finish_lost = rig.take()
    rig.redis.delete(FitsMade.stream)
    rig.send("new", entry_id="7-0")
    finish_new = rig.take()
    assert finish_lost(PartPublished(subject="lost", part="p", sequence=1)) == "gone"
    assert finish_new(PartPublished(subject="new", part="p", sequence=1)) == "done"
    assert rig.subjects() == ["new"]
