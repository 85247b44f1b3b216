"""The quotes of June 2025 at a running system: their basis, other ways to a curve, and undoing mistakes."""

import json
import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from incomevalue_cli.demo import june_2025, papers
from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.library.pvf.records import values
from tests.quoting import FACTS_2025, cell, table
from tests.running import delivered, until

OPTIONS = ("--market", "US", "--carrier", "market average", "--certain-years", 0, "--premium", 100_000)
SETTLE = "settle_seconds = 0\n"
BASIS = '[basis_from]\n2025-01-01 = "iam2012-basic"\n'


class Operator:
    def __init__(self, system, cli):
        self.system, self.cli, self.ledger = system, cli, Home(system.home).ledger
        june_2025.quotes().write_csv("quotes.csv")
        june_2025.treasury_yields().write_csv("yields.csv")
        unlike_the_last = pl.lit(f"MADE-UP {len(self.ledger.all(Run))}")
        level = made_up_book(10, date(2005, 1, 1)).drop("cola_type", "cola_pct")  # so as true on one date as another
        level.with_columns(last_name=unlike_the_last).write_csv("book.csv")

    def __call__(self, *arguments, status=0):
        return self.cli(*arguments, "--home", self.system.home, status=status)

    def submit(self, *arguments, status=0):
        return self("submit", *arguments, "--wait", "--timeout", 60, status=status)

    def settings(self, text):
        (self.system.home / "new.toml").write_text(SETTLE + text)
        (self.system.home / "new.toml").replace(self.system.home / "incomevalue.toml")

    def withdraw(self, name):
        last = self.ledger.all(MarketSubmission, "published", name=name)[-1]
        return self("withdraw", last.id, "--wait", "--timeout", 60)

    def curve(self, day="latest"):
        """The one in force, or None."""
        response = self.system.http.get(f"/v1/curves/{day}")
        return response.json() if response.is_success else None

    def last_run(self):
        return [run for run in self.ledger.all(Run) if run.cadence is None][-1]  # a scheduled one may fall due

    def waits_for(self, day):
        self("submit", "book.csv", "--date", day)
        return until(
            lambda: self.ledger.all(Run, "waiting", date=day) and "a curve" in (n := self.last_run().note) and n
        )


@pytest.fixture
def operator(system, cli):
    """Afterwards every file is withdrawn, which must leave nothing published."""
    operator = Operator(system, cli)
    operator.settings("")
    yield operator
    for run in operator.ledger.all(Run, "waiting"):
        operator("discard", run.id)
    for market in operator.ledger.all(MarketSubmission, "published"):
        if not market.is_instruction:
            operator("withdraw", market.id, "--wait", "--timeout", 60)
    assert not system.redis("subscriber").hgetall("public.latest")
    assert "Not published" not in operator("status").out


def test_the_main_job_gives_the_numbers_of_the_commands(operator, cli):
    operator.settings(BASIS)
    said = operator.submit("quotes.csv", "yields.csv", "book.csv", "--date", "2025-06-03", *OPTIONS).err
    assert "no US index for 2025-06-03: PAY needs a five-year guarantee" in said
    curve = operator.curve()
    errors = [abs(fit["error_pct"]) for fit in (*curve["cells"], *curve["checks"])]
    assert (curve["basis"], curve["panel"], len(errors)) == ("iam2012-basic", "available", 15) and max(errors) < 1

    cli(
        "curve", "quotes.csv", "yields.csv", "--date", "2025-06-03", *OPTIONS, "--basis", "iam2012-basic", "-o", "c.csv"
    )
    served = operator.system.http.get("/v1/curves/latest?format=csv").content
    assert pl.read_csv(served).drop("revision").equals(pl.read_csv("c.csv").drop("revision"))
    cli("value", "book.csv", "--date", "2025-06-03", "--curve", "c.csv", "-o", "values.parquet")
    run = operator.last_run()
    files = [operator.system.home / "outbox" / file.distributor / file.name for file in run.files]
    assert values(delivered(files)) == values(pl.read_parquet("values.parquet"))
    assert {path.read_bytes()[60:61] for path in files} == {b"P"}

    asked = {"form": "life", "payment": 1000, "frequency": 12, "first_payment_months": 0, "sex": "M", "age": 70}
    assert operator.system.http.post("/v1/calculator", json=asked).json()["basis"] == "iam2012-basic"


def test_the_basis_changes_from_a_date_and_what_came_before_stays(operator):
    papers.survey_quotes().write_csv("survey.csv")
    papers.treasury_yields().write_csv("2011.csv")
    operator.submit("survey.csv", "2011.csv", f"quotes.csv,{FACTS_2025}", "yields.csv")
    assert "Note: the basis iam2012-basic fits these quotes far better" in operator("status").out
    survey, first = operator.curve("2011-07-01"), operator.curve()

    operator.settings(BASIS)
    operator.submit("book.csv", "--date", "2025-06-04")  # at once: it must not go ahead of the new curve
    assert operator.last_run().report()["basis"] == "iam2012-basic"
    assert (operator.curve()["revision"], operator.curve("2011-07-01")) == (first["revision"] + 1, survey)
    assert "far better" not in operator("status").out
    assert operator.curve(f"latest?revision={first['revision']}") == first and not operator.curve("latest?revision=99")

    papers.survey_quotes()[:1].with_columns(pl.col("premium") + 100).write_csv("correction.csv")
    operator.submit("correction.csv", "book.csv", "--date", "2011-07-01")
    assert operator.curve("2011-07-01")["basis"] == operator.last_run().report()["basis"] == "a2000"


def test_a_file_in_the_inbox_gets_its_facts_as_its_refusal_advises(operator):
    inbox, outbox = (operator.system.home / box / "market" for box in ("inbox", "outbox"))

    def dropped(name, content):
        (inbox / "upload.part").write_text(content)
        (inbox / "upload.part").rename(inbox / name)
        return json.loads(until(lambda: list(outbox.glob(f"{name[:3]}*.ack.json")))[0].read_text())

    content = "Date,Age,Male\n03/06/2025,70,732\n"
    (note,) = dropped("one.csv", content)["notes"]
    facts = re.search("`FILE(.*)`", note)[1].replace("NUMBER", "100000")
    assert '[market_files."NAME"]' in dropped(f"two.csv{facts}", content)["notes"][0]
    operator.settings('[market_files."six.csv"]\ndates = "dmy"\nmarket = "US"\n')
    notes = dropped(f"six.csv{facts.replace(',market=US', '')}", content)["notes"]
    assert notes[0].startswith("not published: the curve of 2025-06-03: no 1 or 5 or 10 or 30-year Treasury yield")
    assert "no fact 'colour'" in dropped("ten.csv,colour=red", content)["notes"][0]


def test_a_supplied_curve_is_published_as_it_is_and_used(operator):
    Path("curve.csv").write_text("term_years,rate_pct,basis,made_up\n2,4.1234567,iam2012,yes\n20,5,,\n")
    assert "does not say date" in operator.submit("curve.csv", status=1).err
    assert "marked as tests" in operator.submit("curve.csv", "book.csv", "--date", "2025-06-03").err
    operator.submit(f"quotes.csv,{FACTS_2025}", "yields.csv")  # which do not displace it
    curve, run = operator.curve(), operator.last_run()
    assert [(point["term_years"], point["rate_pct"]) for point in curve["points"]] == [(2, 4.1234567), (20, 5)]
    assert (curve["method"], curve["basis"], len(curve["sample_valuation_table"])) == ("supplied", "iam2012", 28)
    assert (run.report()["basis"], run.report()["made_up"]) == ("iam2012", True)
    assert (operator.system.home / "outbox" / run.files[0].distributor / run.files[0].name).read_bytes()[60:61] == b"T"
    operator.withdraw("curve.csv")
    assert operator.curve()["panel"] == "available"

    Path("far.csv").write_text("date,term_years,rate_pct\n2025-06-04,1,9\n")
    said = operator.submit("far.csv").err
    assert "taken to go with a2000" in said and "rate jumps +3.98 points from the curve of 2025-06-03" in said
    assert "[basis_from]" in operator.submit("quotes.csv", "--basis", "iam2012", status=1).err
    Path("own.csv").write_text("date,term_years,rate_pct,basis\n2025-06-05,1,5,table.xml\n")
    assert "its basis is neither a2000" in operator.submit("own.csv").err


def test_a_waiting_run_says_what_it_lacks_and_spreads_can_be_carried_to_it(operator, cli):
    assert "lacks quotes for those days, and Treasury yields too" in operator.waits_for("2025-06-27")
    operator.submit(f"quotes.csv,{FACTS_2025}", "yields.csv")
    assert "lacks quotes for those days, and has the Treasury yields" in operator.waits_for("2025-06-30")
    operator.settings("spread_days = 35\n" + BASIS)
    until(lambda: operator.ledger.all(Run, "delivered", date="2025-06-30"))
    assert "lacks Treasury yields" in operator.waits_for("2025-06-20")

    asked = ("--date", "2025-06-30", "--spread-days", 35, "--basis", "iam2012-basic", "-o", "c.json")
    cli("curve", f"quotes.csv,{FACTS_2025}", "yields.csv", *asked)
    curve = operator.curve()
    assert [point["rate_pct"] for point in curve["points"]] == pl.read_json("c.json")["rate_pct"].to_list()
    assert (curve["date"], curve["spreads_date"]) == ("2025-06-30", "2025-06-03")

    Path("more.csv").write_text("Date,1 Yr,5 Yr,10 Yr,30 Yr\n2025-06-20,4,4,4.4,4.9\n2025-07-09,4,4,4.4,4.9\n")
    operator.submit("more.csv")
    assert operator.curve("2025-06-20") and not operator.curve("2025-07-09")
    Path("own.csv").write_text("date,term_years,rate_pct\n2025-06-25,1,5\n")
    assert "nothing supports them now: curve:US of 2025-06-30" in operator.submit("own.csv").err
    operator.withdraw("own.csv")
    assert operator.curve()["date"] == "2025-06-30"
    operator.settings(BASIS)  # they stand, but no longer than their quotes
    operator.withdraw(f"quotes.csv,{FACTS_2025}")
    assert operator.curve() is None


def test_a_withdrawal_uncovers_what_was_there_and_the_file_can_come_again(operator):
    def pay():
        found = operator.system.published("public.index", index="pay-male-70", date="2008-01-09")
        latest = json.loads(operator.system.redis("subscriber").hget("public.latest", "index:US:pay-male-70"))
        return [(value["revision"], value["value_pct"], value["withdrawn"]) for value in found], latest["date"]

    for name, day, income in (("old", 2, 600), ("right", 9, 650), ("wrong", 9, 700)):
        table(cell([income] * 3, date=date(2008, 1, day))).write_csv(f"{name}.csv")
        operator.submit(f"{name}.csv")
    operator.withdraw("wrong.csv")
    assert pay() == ([(1, 7.8, False), (2, 8.4, False), (3, 7.8, False)], "2008-01-09")
    operator.withdraw("right.csv")
    assert (pay()[0][3:], pay()[1]) == ([(4, 7.8, True)], "2008-01-02")
    served = operator.system.http.get("/v1/indices/pay-male-70?from=2008-01-09&all_revisions=true&market=US")
    assert [(value["revision"], value["value_pct"], value["withdrawn"]) for value in served.json()] == pay()[0]
    operator.submit("right.csv")
    assert (pay()[0][4:], pay()[1]) == ([(5, 7.8, False)], "2008-01-09")
    assert "is not a market file" in operator("withdraw", "market-1", status=1).err


def test_yields_prices_and_grids_can_be_withdrawn_too(operator, samples):
    Path("slip.csv").write_text("Date,10 Yr\n2025-06-03,4.64\n")
    for name, level in (("cpi", 206), ("cpi-slip", 209)):
        Path(f"{name}.csv").write_text(f"DATE,CPIAUCNS\n2024-03-01,200\n2024-04-01,200\n2025-04-01,{level}\n")
    operator.submit(
        f"quotes.csv,{FACTS_2025}", "yields.csv", "cpi.csv", samples["manulife-quotes"], samples["canada-zero-rates"]
    )
    right = operator.curve()["points"]
    operator.submit("slip.csv", "cpi-slip.csv")
    assert operator.curve()["points"] != right
    for name in ("slip.csv", "cpi-slip.csv", "manulife-quotes.csv"):
        operator.withdraw(name)
    operator.submit("book.csv", "--date", "2025-06-05")
    assert (operator.curve()["points"], operator.last_run().assumptions.cpi) == (right, 0.03)
    assert [fit["withdrawn"] for fit in operator.system.published("public.mortality")] == [False, True]
