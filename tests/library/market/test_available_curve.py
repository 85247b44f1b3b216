"""These test a curve that is fitted to whichever cells are quoted, its basis, and days that have no quotes."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

import incomevalue
from incomevalue_cli.demo import june_2025
from tests.contracts import LIFE, frame
from tests.quoting import DAY, FACTS_2025

#: The four spreads, and the worst single and joint errors, on each basis. They are from two separate calculations.
FITS = {
    "a2000": (2.15, 1.77, 0.51, 0.08, 4.1, 2.1),
    "iam2012": (2.11, 1.86, 0.88, 0.06, 1.0, 0.9),
    "iam2012-basic": (0.72, 0.68, 0.55, 0.50, 0.4, 0.9),
}


@pytest.fixture
def june(cli):
    june_2025.quotes().write_csv("quotes.csv")
    june_2025.treasury_yields().write_csv("yields.csv")
    frame(LIFE | {"contract_id": "a", "carrier": 4001, "distributor": 15}).write_csv("feed.csv")
    return [f"quotes.csv,{FACTS_2025}", "yields.csv"]


def test_each_basis_on_the_quotes_of_june_2025(cli, june):
    cli("bases", *june, "--date", "2025-06-05", "-o", "bases.csv")
    found = {row["basis"]: row for row in pl.read_csv("bases.csv").to_dicts()}
    assert len(found) == 5 and min(found, key=lambda basis: found[basis]["mean_error_pct"]) == "iam2012-basic"
    for basis, (*spreads, single, joint) in FITS.items():
        assert [found[basis][f"spread_{term}y_pct"] for term in (1, 5, 10, 30)] == pytest.approx(spreads, abs=0.005)
        assert (found[basis]["worst_error_pct"], found[basis]["worst_check_pct"]) == pytest.approx(
            (single, joint), abs=0.05
        )


def test_a_basis_that_fits_far_better_is_named_even_when_the_fit_is_refused(cli, june, samples):
    advice = "the basis iam2012-basic fits these quotes far better"
    assert advice in cli("curve", *june, "--date", "2025-06-03").err
    assert advice in cli("curve", *june, "--date", "2025-06-03", "--max-error-pct", 2, status=1).err
    assert "far better" not in cli("curve", *june, "--date", "2025-06-03", "--basis", "iam2012-basic").err
    assert "far better" not in cli("curve", samples["survey-quotes"], samples["treasury-yields"], "--date", DAY).err


def test_a_wide_spread_and_a_jump_are_flagged(cli, june):
    usual = ("--basis", "iam2012-basic", "--date", "2025-06-06")
    for income, said in ((1.0, []), (1.06, ["jumps"]), (1.3, ["beyond 3", "jumps"])):
        june_2025.quotes().with_columns(pl.exclude("Age") * income).write_csv("later.csv")
        notes = cli("curve", *june, f"later.csv,{FACTS_2025},date=2025-06-06", *usual, "--decimal", "point").err
        assert [word for word in ("beyond 3", "jumps") if word in notes] == said


def test_spreads_ride_on_later_treasuries_only_if_asked_and_for_so_long(cli, june):
    assert "the last are of 2025-06-03" in cli("curve", *june, "--date", "2025-06-30", status=1).err
    cli("curve", *june, "--date", "2025-06-30", "--spread-days", 26, status=1)
    cli("curve", *june, "--date", "2025-06-30", "--spread-days", 27, "--basis", "iam2012-basic", "-o", "curve.csv")
    carried = pl.read_csv("curve.csv")
    treasuries = [100 * ((1 + y / 200) ** 2 - 1) for y in (3.96, 3.79, 4.24, 4.78)]
    expected = [treasury + spread for treasury, spread in zip(treasuries, FITS["iam2012-basic"], strict=False)]
    assert carried["rate_pct"].to_list() == pytest.approx(expected, abs=0.005)
    assert carried.select("date", "spreads_date").row(0) == ("2025-06-30", "2025-06-03")


def test_a_valuation_takes_its_curves_basis_and_warns_of_another(cli, june):
    cli("curve", *june, "--date", "2025-06-03", "--basis", "iam2012-basic", "-o", "curve.csv")
    assert pl.read_csv("curve.csv").select("basis", "panel", "thin", "made_up", "revision").row(0) == (
        *("iam2012-basic", "available", True, False, 1),
    )
    valuing = ("value", "feed.csv", "--date", "2025-06-03", "--curve", "curve.csv")
    taken, given = cli(*valuing), cli(*valuing, "--basis", "iam2012-basic")
    assert (taken.out, taken.err, given.err) == (given.out, "", "") and "basis: iam2012-basic" in taken.out
    assert "belongs with the basis iam2012-basic, and is used with a2000" in cli(*valuing, "--basis", "a2000").err

    assumptions = {"on": date(2025, 6, 3), "curve": incomevalue.read_curve("curve.csv")}
    assert incomevalue.income_value(frame(LIFE), **assumptions)["basis"].item() == "iam2012-basic"
    with pytest.warns(UserWarning, match="belongs with the basis"):
        incomevalue.income_value(frame(LIFE), **assumptions, basis=incomevalue.load_basis())


@pytest.mark.parametrize(
    ("written", "warning"),
    [
        ("2025-05-27", ""),
        ("40332", "cannot tell whether the curve is current"),
        ("2010-06", "cannot tell whether the curve is current"),
        ("2025-05-26", "8 days older"),
        ("6/4/2025", "1 days later"),
        ("1 Jul 2011", "5,086 days older"),
    ],
)
def test_a_curve_file_of_another_date_draws_a_warning(cli, june, written, warning):
    Path("curve.csv").write_text(f"term_years,rate_pct,date,basis\n1,4,{written},a2000\n")
    said = cli("pvf", "write", "feed.csv", "--date", "2025-06-03", "--curve", "curve.csv", "-o", "files").err
    assert warning in said and bool(said) == bool(warning)


def test_a_curve_files_basis_under_another_header_is_used_or_named(cli, june):
    valuing = ("value", "feed.csv", "--date", "2025-06-03", "--curve", "curve.csv")
    Path("curve.csv").write_text("Term (years),Rate (%),Mortality basis\n1,4,iam2012\n")
    assert "basis: iam2012" in cli(*valuing).out
    Path("curve.csv").write_text("Term (years),Rate (%),Table\n1,4,iam2012\n")
    assert "not used: 'Table'" in cli(*valuing).err


def test_made_up_follows_a_curve_into_its_file_and_the_pvf(cli, june):
    for made_up, indicator in (("no", b"P"), ("yes", b"T")):
        cli("curve", f"{june[0]},made_up={made_up}", june[1], "--date", "2025-06-03", "-o", "curve.csv")
        cli("pvf", "write", "feed.csv", "--date", "2025-06-03", "--curve", "curve.csv", "-o", "files")
        assert Path("files/4001-0015-20250603.pvf").read_bytes()[60:61] == indicator
