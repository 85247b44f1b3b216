"""A client's statement, and the report's page in a browser."""

import html
import re
from datetime import date
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from incomevalue_cli.demo.book import made_up_book, with_clients
from tests.broker import HIGHER, LATER, by_id, worth
from tests.contracts import DEFERRED, JOINT, LIFE, ON, POINTS, REFUND, WORKED, frame
from tests.gateway.weeks import Gateway, week
from tests.reference import reference_value
from tests.running import CHROMIUM

ANN = {"first_name": "ANN", "last_name": "MADE-UP", "joint_first_name": "BO", "joint_last_name": "MADE-UP"}


def pages(cli, *options):
    """Write the statements, and return the text of each by its account."""
    cli("statement", "in", *options, "-o", "pages")
    texts = {path.stem[5:-9]: path.read_text().partition("</style>")[2] for path in Path("pages").iterdir()}
    return {name: " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split()) for name, text in texts.items()}


def each_in_its_own_account(contracts):
    return {id: ANN | {"account_id": id.upper()} | terms for id, terms in contracts.items()}


def test_it_says_what_was_paid_what_is_to_come_and_why_the_value_moved(cli, broker):
    for day in (ON, LATER):
        broker.gets(each_in_its_own_account({"a": REFUND}), day)
    (text,) = pages(cli, "--curves", "curves", "--carrier-name", "4001=Made-up Life").values()
    aged = round(reference_value(REFUND, LATER, POINTS)[0], 2)
    for expected in (
        "ANN MADE-UP Account A, as of April 17, 2026",
        "From Made-up Life What was paid in $185,500",
        "Income so far, by the schedule $74,000 Income in the next 12 months $12,000",
        f"Income Value on April 17, 2026 ${worth(REFUND, LATER):,.2f} Next payment $1,000 on May 15, 2026",
        f"You were paid $2,000. The passing of time raised the value by ${aged - worth(REFUND) + 2000:,.2f}. "
        f"Higher interest rates lowered the value by ${aged - worth(REFUND, LATER):,.2f}. "
        "Your payments have not changed.",
        "Of that, $111,500 is still to come.",
        "It is not a cash value: it cannot be withdrawn",
    ):
        assert expected in text
    assert "You were paid $2,000. Together, time and interest rates lowered" in pages(cli)["A"]


@pytest.mark.parametrize("curves", [("--curves", "curves", "--cpi-pct", 2.7), ()])
def test_for_every_form_the_sentences_add_up_and_the_guarantee_is_the_contracts(cli, broker, curves):
    before = {id: {"as_of": ON} | terms for id, (terms, _) in WORKED.items()}
    death = {"death_date": date(2026, 3, 20), "as_of": LATER}
    after = (
        before
        | {id: before[id] | death for id in ("life", "joint-60")}
        | {"quarterly": before["quarterly"] | {"payment": 3300.0}}
    )
    broker.gets(each_in_its_own_account(before))
    broker.gets(each_in_its_own_account(after), LATER)
    text_of = pages(cli, *curves)
    signs = {
        "Value was": 1,
        "paid": -1,
        "paid about": -1,
        "came to": -1,
        "raised the value by": 1,
        "lowered the value by": -1,
    }
    for id, terms in after.items():
        why = text_of[id.upper()].partition("Why the value changed")[2].partition("What is guaranteed")[0]
        amounts = re.findall(rf"({'|'.join(signs)}) \$([\d,]+(?:\.\d\d)?)", why)
        total = sum(signs[verb] * float(amount.replace(",", "")) for verb, amount in amounts)
        assert total == pytest.approx(reference_value(terms, LATER, HIGHER, 0.027)[0], abs=0.0051), why
    sentences = {
        "LIFE": (
            "The payments due came to $1,000.",
            "the death of ANN MADE-UP on March 20, 2026",
            "income from this annuity has ended",
        ),
        "JOINT-60": ("The payments due came to $1,600.", "from $1,000 to $600", "for as long as BO MADE-UP lives"),
        "JOINT-50-CERTAIN": ("After either of them dies, the other receives 50%", "up to February 15, 2030"),
        "QUARTERLY": (
            "its record of the amount of the payments",
            "from $3,000 to $3,300",
            "$3,300 on June 15, 2026",
            "by the schedule Not reported",
        ),
        "COMPOUND": ("You were paid $2,060.", "rise each year by 3%.", "$1,030 on May 15"),
        "CERTAIN": ("until February 15, 2040, whether or not anyone is living",),
        "TEMPORARY": ("but not after February 15, 2035",),
        "CPI": ("by the schedule Not reported", "with the cost of living"),
        "VARIABLE": ("The amount is not guaranteed",),
        "DEFERRED": ("begin on December 1, 2038", "before the first payment, nothing is paid", "next 12 months $0"),
        "DEFERRED-REFUND": ("before the first payment, $70,000 is paid",),
    }
    assert not [(id, words) for id, expected in sentences.items() for words in expected if words not in text_of[id]]
    assert not any("have not changed" in text_of[id] for id in ("LIFE", "JOINT-60", "QUARTERLY"))


def test_a_page_has_nothing_of_any_other_account(cli, broker):
    accounts = {"c1": "A1", "c2": "a1", "c3": "../A1", "c4": None, "c5": "0000", "c6": "0000", "c7": "A1", "c8": "OLD"}
    book = {id: LIFE | {"account_id": account, "last_name": f"<b>{id}"} for id, account in accounts.items()}
    broker.gets(book)
    broker.gets(book | {"c8": DEFERRED | {"account_id": "NEW", "last_name": "BUYER"}}, LATER)
    text_of = pages(cli, "--curves", "curves")
    assert len({name.lower() for name in text_of}) == 8
    assert sorted(sorted(set(re.findall(r"\bc\d", text))) for text in text_of.values()) == [
        ["c1", "c7"],
        *([f"c{n}"] for n in (2, 3, 4, 5, 6, 8, 8)),
    ]
    assert "no newer value for this annuity in this account" in text_of["OLD"] and "BUYER" not in text_of["OLD"]
    assert "is new on your statement" in text_of["NEW"] and f"{worth(LIFE):,.2f}" not in text_of["NEW"]
    assert not any(
        re.search("<b>|http|src=|href=", path.read_text().partition("<title>")[2]) for path in Path("pages").iterdir()
    )
    assert "no contract is in the account B2" in cli("statement", "in", "--account", "B2", "-o", "x", status=1).err


def test_the_firms_own_disclosure(cli, broker):
    broker.gets(each_in_its_own_account({"a": JOINT}))
    Path("ours.txt").write_bytes("Approved \u201ctext\u201d.\r\n\r\nMore.".encode("cp1252"))
    text = pages(cli, "--disclosure", "ours.txt")["A"]
    assert text.endswith("Approved \u201ctext\u201d. More.") and "surrendered" not in text
    for content, why in ((b" \n", "is empty"), (b"PK\x03\x04", "plain text")):
        Path("ours.txt").write_bytes(content)
        assert why in cli("statement", "in", "--disclosure", "ours.txt", "-o", "x", status=1).err


@pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH")
def test_a_statement_fits_a_phone_and_a_long_report_can_be_searched(cli, write):
    write(with_clients(made_up_book(1500, ON)))
    cli("statement", "out", "--account", "A001500001", "-o", "pages")
    cli("report", "out", "-o", "report.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(viewport={"width": 320, "height": 600})
        page.goto(next(Path("pages").iterdir()).resolve().as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        page.goto(Path("report.html").resolve().as_uri())
        rows = page.locator("section").last.locator("tbody tr")
        first = rows.first.inner_text()
        for button, shown in (("Next", "201 to 400"), ("Previous", "1 to 200")):
            page.get_by_role("button", name=button).click()
            expect(page.locator("output")).to_have_text(f"{shown} of 1,500")
        assert rows.first.inner_text() == first
        page.get_by_role("searchbox").fill("madeup00001499")
        expect(rows).to_have_count(1)


def test_streams_a_carried_value_and_a_termination_from_a_gateway(cli, tmp_path):
    gateway, plain = Gateway(tmp_path / "home", "carry_days = 35"), LIFE | {"carrier": "4001", "distributor": "0015"}
    rows = [plain | {"contract_id": f"c{n}", "account_id": f"A{n}"} for n in range(60)]
    rows[2:3] = [rows[2] | {"stream": "1"}, rows[2] | {"stream": "2", "payment": 500.0, "frequency": 4}]
    gateway.send(frame(*rows), week(0))
    rows[:2] = [rows[0] | {"frequency": 5}, rows[1] | {"status": "terminated"}]
    gateway.send(frame(*rows), week(2))
    (gateway.home.outbox / "0015").rename("in")
    Path("c.csv").write_text("date,term_years,rate_pct\n" + "".join(f"{week(n)},1,4\n{week(n)},30,5\n" for n in (0, 2)))
    text_of = pages(cli, "--curves", "c.csv")
    assert "These figures are from January 3, 2025" in text_of["A0"] and "has not sent a newer value" in text_of["A0"]
    assert "no longer in force" in text_of["A1"]
    assert (
        "next 12 months $14,000" in text_of["A2"]
        and "Income stream 2" in text_of["A2"]
        and "account for" not in text_of["A2"]
    )
    cli("change", *sorted(Path("in").iterdir()), "--curves", "c.csv", "-o", "change.csv")
    steps = by_id("change.csv")
    assert steps["c1"]["gone"] == -steps["c1"]["opening"] < 0 and steps["c0"]["opening"] == steps["c0"]["closing"]
    assert not any(row["unexplained"] for row in steps.values())


def test_what_a_death_leaves_is_said(cli, broker):
    half = {"survivor_pct": 50.0, "reduces_on": "either", "certain_months": 120}
    before = {"cash": REFUND, "early": DEFERRED | {"deferral_death_benefit": 70_000.0}, "half": JOINT | half}
    broker.gets(each_in_its_own_account(before))
    after = {id: terms | {"death_date": date(2026, 3, 20)} for id, terms in before.items()}
    after["bare"] = DEFERRED | {"premium": 70_000.0, "refund": "cash", "deferral_death_benefit": 0.0}
    broker.gets(each_in_its_own_account(after | {"one": JOINT | {"survivor_pct": 0.0, "reduces_on": "primary"}}), LATER)
    text_of = pages(cli, "--curves", "curves")
    assert "provides about $112,500 for the beneficiary" in text_of["CASH"]  # 185,500 less 73 payments
    assert "provides about $70,000 for the beneficiary" in text_of["EARLY"]
    assert "the payment is 50% of the full amount once" in text_of["HALF"] and "not changed" not in text_of["HALF"]
    assert "nothing is paid. Once payments have begun, at least $70,000" in text_of["BARE"]
    assert "for as long as ANN MADE-UP lives." in text_of["ONE"]


def test_after_a_pff_old_terms_and_old_owners_do_not_pass_for_new(cli, broker):
    widowed = JOINT | {"survivor_pct": 50.0, "reduces_on": "primary"}
    book = each_in_its_own_account({"same": LIFE, "cpi": LIFE | {"cola_type": "cpi"}, "joint": widowed, "sold": LIFE})
    broker.gets(book)
    book["joint"] |= {"death_date": date(2026, 3, 1)}
    broker.gets(book | {"sold": LIFE | {"account_id": "HEIR"}}, LATER, "pff")
    text_of = pages(cli, "--curves", "curves")
    assert "You were paid $2,000" in text_of["SAME"] and "last full report, of February 28" in text_of["SAME"]
    assert "details the insurer has yet to send" in text_of["JOINT"] and not re.search(
        "were paid|not changed", text_of["JOINT"]
    )
    assert "ANN" not in text_of["HEIR"].partition("Annuity sold")[0]
    assert (
        "2 contracts have a dollar or more unexplained" in cli("statement", "in", "--curves", "curves", "-o", "x").err
    )
    broker.gets(book, LATER)
    assert "You were paid about $2,000" in pages(cli, "--curves", "curves")["CPI"]


def test_strangers_under_a_placeholder_do_not_share_a_page(cli, broker):
    accounts = ["NOT AVAILABLE"] * 2 + ["123456789"] * 2 + ["H7"] * 5 + ["A8", "A9"]
    book = {f"c{n}": LIFE | {"account_id": account, "last_name": f"NAME{n}"} for n, account in enumerate(accounts)}
    broker.gets(book)
    broker.gets(book | {"c9": LIFE | {"last_name": "NAME9"}, "c10": LIFE | {"last_name": "HEIR"}}, LATER)
    text_of = pages(cli)
    assert len(text_of) == 12 and "You were paid" in text_of["A8"] and "HEIR" not in text_of["A9"]
