"""PVFs as other firms write them, and other firms' code lists."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

from tests.contracts import EXPECTED, JOINT, LIFE, ON, POINTS, REFUND, WORKED, frame, worked_feed
from tests.library.pvf.records import at, edited, find, joined, put, recounted, rejects, values
from tests.reference import reference_value

PARTIES = {"carrier": "4001", "distributor": "0015"}


@pytest.fixture
def value(cli, valuing):
    """What `value` gives each contract of a PVF, and what it says."""

    def value(content, *options, status=0):
        Path("received").write_bytes(content)
        said = cli("value", "received", *valuing, *options, "-o", "values.parquet", status=status).err
        return values(pl.read_parquet("values.parquet")), said

    return value


def test_a_death_under_442_counts_unless_it_could_be_either_of_two(lines, value):
    for contract in ("dead-in-certain", "widow"):
        lines = edited(lines, "1306", contract, 56, "442")
    found, said = value(joined(lines), status=3)
    assert found["dead-in-certain"] == EXPECTED["dead-in-certain"] and "(widow), a death" in said


def test_whatever_has_an_unknown_code_is_named_and_strictly_rejected(lines, value, cli):
    lines = edited(edited(lines, "1306", "life", 48, "20240602777"), "1302", "simple", 56, "0000000000000100ZZ")
    lines.insert(find(lines, "1309", "cpi"), put(lines[find(lines, "1309", "cpi")], 141, "DE"))
    found, said = value(joined(recounted(lines)))
    named = ("a date under the code '777'", "an amount under the code 'ZZ'", "a party under the code 'DE'")
    assert found == EXPECTED and all(name in said and name in cli("pvf", "check", "received").out for name in named)
    assert "3 problems" in cli("pvf", "check", "received", "--strict", status=1).out
    assert EXPECTED.keys() - value(joined(recounted(lines)), "--strict", status=3)[0].keys() == {
        "life",
        "simple",
        "cpi",
    }


def test_what_nscc_has_rejected_is_reported_and_not_counted(lines, read, cli):
    assert "life" not in values(read(joined(edited(lines, "1302", "life", 289, "101205")), status=3))
    assert "rejected the contract life, with the code 101205" in cli("pvf", "check", "received", status=1).out
    report = cli("report", "received", status=3)
    assert "101205" in report.err and f"{sum(EXPECTED.values()) - EXPECTED['life']:,.2f}" in report.out
    assert read(joined([lines[0], put(lines[1], 289, "900"), *lines[2:]]), status=3).is_empty()


def test_low_values_descriptor_words_and_utf8(lines, value):
    named = edited(lines, "1309", "life", 36, "MÜLLÉR")
    by_bytes = edited(lines, "1309", "life", 36, "MÜLLÉR".encode().decode("latin-1"))
    for content in (
        joined([line.rstrip().ljust(300, "\0").replace("   ", "\0\0\0") for line in lines]),
        b"".join(b"\x01\x30\0\0" + line.encode("cp037") for line in lines),
        b"".join((len(line.rstrip()) + 4).to_bytes(2) + b"\0\0" + line.rstrip().encode() for line in lines),
        "".join(line + "\r\n" for line in named).encode(),
        joined([line.rstrip() for line in by_bytes]),
    ):
        assert value(content)[0] == EXPECTED


def test_a_contract_with_no_payout_passes_through_and_one_surrendered_is_counted(lines, write, value):
    del lines[find(lines, "1311", "life")], lines[find(lines, "1311", "cpi")]
    lines = recounted(edited(edited(lines, "1302", "life", 52, "CR "), "1301", "simple", 45, "SU"))
    found, said = value(joined(lines))
    assert found == EXPECTED | dict.fromkeys(("life", "cpi", "simple"))
    assert "1 terminated" in said and "2 with no payout" in said and "such as cpi, have an Income Value" in said
    (ours,) = write(joined(lines)).values()
    assert ours[2:] == [line for line in lines[2:] if at(line, 6, 12) != "simple "]
    (later,) = write(joined(lines), "--date", "2026-03-01").values()
    assert later[find(later, "1302", "life")] in lines and "INV" not in later[find(later, "1302", "cpi")]


def test_streams_have_a_13_11_each_and_one_value(write, value, cli, valuing):
    names = ("cash-refund", "life", "installment", "joint-60", "compound")
    feed = frame(
        *({"contract_id": "AB"[n == 1], "stream": n} | PARTIES | WORKED[name][0] for n, name in enumerate(names))
    )
    expected = {"A": round(sum(EXPECTED[name] for name in names if name != "life"), 2), "B": EXPECTED["life"]}
    (lines,) = write(feed).values()
    kinds = [at(line, 4, 5) for line in lines if at(line, 6, 7) == "A "]
    assert kinds == ["01", "02", "06", "09", "09", "11", "11", "11", "11"] and int(at(lines[1], 12, 21)) == 2
    assert at(lines[3], 36, 74) == f"{round(100 * expected['A']):016}INV {round(200 * REFUND['premium']):016}PR "
    assert f"{expected['A']:,.2f}" in cli("explain", "feed", "A", *valuing).out
    assert "choose one with --stream" in cli("explain", "feed", "A", *valuing, "-o", "a.xlsx", status=1).err
    assert value(feed.write_csv().encode())[0] == expected == value(joined(lines))[0]
    assert next(iter(write(joined(lines)).values()))[2:] == lines[2:]
    (rest,) = write(
        feed.with_columns(birth_date=pl.when(stream=4).then(None).otherwise("birth_date")), status=3
    ).values()
    assert rejects()["contract_id"].to_list() == ["A"] * 4 and int(at(rest[1], 12, 21)) == 1


def test_an_advisor_an_owner_and_a_tax_status_are_passed_on(write):
    more = {"advisor_id": "R77", "advisor_name": "MADE UP", "owner_last_name": "OWNER", "tax_status": "Roth IRA"}
    (lines,) = write(frame({"contract_id": "A"} | PARTIES | LIFE | more)).values()
    agent, owner = lines[find(lines, "1305", "A")], lines[-2]
    assert (at(lines[2], 159, 162), at(agent, 36, 39), at(agent, 60, 66)) == ("1316", "R77 ", "MADE UP")
    assert (at(owner, 36, 40), at(owner, 141, 142)) == ("OWNER", "HA")


FIRM = """
date_qualifier = { 102 = "issue_date", 442 = "death_date" }
payout_option = { 1 = "life", 2 = "life certain", 3 = "certain", 4 = "life cash" }
frequency = { 012 = "12", 004 = "4" }
certain_unit = { "" = "payments" }
survivor_adjustment = { P = "share cut" }
"""


def test_a_real_firms_lists(write, value, cli, valuing):
    Path("firm.toml").write_text(FIRM)
    kept = ["life", "ten-certain", "certain", "joint-60", "widow", "cash-refund", "deferred"]
    quarterly = (
        {"contract_id": "q"}
        | PARTIES
        | JOINT
        | {"frequency": 4, "certain_months": 120, "first_payment_date": date(2024, 1, 1)}
    )
    feed = pl.concat(
        [worked_feed().filter(pl.col("contract_id").is_in([*kept, "temporary"])), frame(quarterly)], how="diagonal"
    )
    (lines,) = write(feed, "--profile", "firm.toml", status=3).values()
    assert rejects().select("contract_id", "reason").rows() == [
        ("temporary", "has no code under [payout_option] in the profile")
    ]
    assert (
        "no code for 'as_of'"
        in cli("pvf", "write", "feed", *valuing, "--profile", "firm.toml", "-o", "again", status=3).err
    )
    certain, reducing = (lines[find(lines, "1311", name)] for name in ("q", "joint-60"))
    assert (at(certain, 55, 65), at(certain, 127, 129), at(reducing, 87, 97)) == ("0042 JF0040", "   ", "P0400000000")
    in_our_columns = value(frame(quarterly).write_csv().encode())[0]
    assert value(joined(lines), "--profile", "firm.toml")[0] == {name: EXPECTED[name] for name in kept} | in_our_columns
    contradictory = edited(lines, "1311", "q", 58, "1")
    assert "the payout option is life only" in value(joined(contradictory), "--profile", "firm.toml", status=3)[1]


def test_a_death_that_the_profile_cannot_date_is_not_lost(write, value):
    Path("firm.toml").write_text('date_qualifier = { ISS = "issue_date" }')
    (lines,) = write(worked_feed().filter(contract_id="widow"), "--profile", "firm.toml").values()
    assert at(lines[2], 45, 46) == "DE" and int(at(lines[3], 36, 51)) == round(100 * EXPECTED["widow"])
    assert "reports a death" in value(joined(lines), "--profile", "firm.toml", status=3)[1]


def test_a_contract_with_no_increases_needs_no_code_for_that(write, read):
    Path("firm.toml").write_text(FIRM)
    level = frame({"contract_id": "A"} | PARTIES | LIFE | {"cola_type": "none"})
    (lines,) = write(level, "--profile", "firm.toml").values()
    assert at(lines[-1], 187, 188) == "  "
    assert values(read(joined(lines))) == {"A": EXPECTED["life"]}


def test_a_temporary_payout_on_two_lives_is_never_valued_for_life(lines, value):
    temporary = edited(lines, "1311", "joint", 58, "TL")
    found, said = value(joined(temporary), status=3)
    assert "joint" not in found
    assert "(joint), last_payment_date: is empty, and a temporary annuity needs it" in said
    found, _ = value(joined(edited(temporary, "1311", "joint", 145, "20350215")))
    expected, _ = reference_value(JOINT | {"last_payment_date": date(2035, 2, 15)}, ON, POINTS)
    assert found["joint"] == round(expected, 2)
