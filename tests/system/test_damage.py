"""A running system whose home is damaged, or whose feeds finish out of order."""

import json
import shutil
import time
from datetime import date

import pytest

from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from tests.library.pvf.records import values
from tests.released.archives import unpacked
from tests.running import delivered, get, until, up

DAY = date(2011, 7, 1)
SETTINGS = 'settle_seconds = 0.3\nhold_pct = 1e9\nhold_terms_pct = 1e9\n[basis_from]\n2011-01-01 = "a2000-basic"\n'


class Operator:
    def __init__(self, system, cli):
        self.system, self.cli, self.home = system, cli, Home(system.home)

    def __call__(self, *words, status=0):
        return self.cli(*words, "--home", self.home.root, status=status)

    def problems(self):
        return " ".join(json.loads(self("status", "--json").out)["problems"])

    def submit(self, book, name, *options):
        book.write_csv(name)
        return self("submit", name, "--date", DAY, *options)

    def last_sent(self, carrier):
        until(lambda: not self.home.ledger.all(Feed, "queued"))
        until(lambda: not self.home.ledger.all(Run, *UNFINISHED, carrier=carrier, date=str(DAY)))
        run = max(self.home.ledger.all(Run, "delivered", carrier=carrier), key=lambda run: run.finished)
        return values(delivered(self.home.outbox / file.distributor / file.name for file in run.files))

    def curves(self):
        return [(one["date"], one["revision"], one["points"]) for one in self.system.published("public.curve")]


@pytest.fixture(scope="module")
def system(empty_system, samples):
    (empty_system.home / "incomevalue.toml").write_text(SETTINGS)
    for name in ("treasury-yields", "survey-quotes"):
        shutil.copy(samples[name], empty_system.home / "inbox/market")
    until(lambda: empty_system.published("public.curve"))
    return empty_system


@pytest.fixture
def operator(system, cli):
    return Operator(system, cli)


def test_of_a_large_restatement_and_then_a_small_one_the_small_one_stands(operator, tmp_path):
    small = made_up_book(10, DAY, carrier="4201")
    operator.submit(small, "first.csv", "--wait")
    expected = operator.last_sent("4201")
    made_up_book(60_000, DAY, carrier="4201").write_csv("large.csv")
    small.reverse().write_csv("small.csv")
    assert (tmp_path / "large.csv").stat().st_size > 4 * 2**20  # which gives it the other worker
    operator("submit", "large.csv", "small.csv", "--date", DAY, "--restate")
    assert operator.last_sent("4201") == expected
    assert [feed.state for feed in operator.home.ledger.all(Feed, carrier="4201")] == ["accepted"] * 3


def test_a_run_rebuilds_its_book_or_fails_until_the_carrier_sends_another(operator):
    book = made_up_book(10, DAY, carrier="4202", level=True)
    operator.submit(book, "book.csv", "--wait")
    expected, (feed,) = operator.last_sent("4202"), operator.home.ledger.all(Feed, carrier="4202")
    operator.home.book(feed.id).path(0).write_bytes(b"damaged")
    operator("revalue", "4202", "--date", DAY, "--wait")
    assert operator.last_sent("4202") == expected

    shutil.rmtree(operator.home.folder_of(feed.id))
    said = operator("revalue", "4202", "--date", DAY, "--wait", status=1).out
    assert "cannot be rebuilt" in said and "have the carrier send its feed again" in said
    (operator.home.inbox / "4202").mkdir()
    book.reverse().write_csv(operator.home.inbox / "4202/new.csv")
    (held,) = until(lambda: operator.home.ledger.all(Run, "held", carrier="4202"))
    operator("release", held.id)
    assert operator.last_sent("4202") == expected and not operator.problems()


def test_settings_that_are_empty_for_a_while_revise_no_curve(operator):
    before = operator.curves()
    operator.home.settings.write_text("")
    try:
        until(lambda: "gateway: " in operator.problems())  # its workers have all met the empty file
        time.sleep(1)
    finally:
        operator.home.settings.write_text(SETTINGS)
    until(lambda: not operator.problems())
    assert len(operator.home.ledger.all(MarketSubmission, name="the curve's settings")) == 1
    assert operator.curves() == before


def test_a_damaged_market_file_is_not_replayed_and_the_same_file_mends_it(tmp_path, cli):
    root = unpacked(2, tmp_path) / "home"
    (stored,) = [path for path in root.glob("state/submissions/market-*/file") if b",1000," in path.read_bytes()]
    stored.write_bytes(stored.read_bytes().replace(b",1000,", b",1001,", 1))  # one bit
    home = Home(root)
    (yields,) = home.ledger.all(MarketSubmission, name="yields.csv")
    shutil.rmtree(home.state / "server")
    with up(home.root) as running:
        operator = Operator(running, cli)
        metrics = f"http://127.0.0.1:{running.processes()['quote-ingest']['monitor_port']}/metrics"
        until(lambda: "incomevalue_market_files_blocked 1.0" in get(metrics).text)
        until(lambda: "stored copy of survey.csv is damaged; submit the same file again" in operator.problems())
        before = operator.curves()
        operator("submit", "yields.csv")  # this waits, and the remedy must get past it
        assert "duplicate" in operator("submit", "survey.csv", "--wait", "--timeout", 60).out
        until(lambda: not operator.problems() and not home.ledger.all(MarketSubmission, "queued", "sent"))
        assert "incomevalue_market_files_blocked 0.0" in get(metrics).text

        # The dates are worked out again from what the server now holds, first without the yields and then with them.
        operator("withdraw", yields.id, "--wait", "--timeout", 60)
        operator("submit", "yields.csv", "--wait", "--timeout", 60)
        assert sorted(operator.curves()[-2:]) == [(day, 3, points) for day, _, points in before]
