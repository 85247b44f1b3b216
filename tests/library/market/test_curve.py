"""The panel and the fit are tested against the position paper, II.C.3 and Appendix B."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from incomevalue import InputError, load_basis
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.panel import panels
from incomevalue.market.yields import Treasuries
from incomevalue_cli.demo.papers import survey_quotes, treasury_yields
from tests.quoting import DAY, cell, market, quote
from tests.reference import later, reference_value

TREASURY = [(1 + y / 200) ** 2 - 1 for y in (0.20, 1.80, 3.22, 4.40)]


def curve(*quotes, yields=None, day=DAY, **recipe):
    found = market(*quotes, treasury_yields() if yields is None else yields)
    return build_curve(day, panels(found.quotes)[day], Treasuries(found.yields), Recipe(load_basis(), **recipe))


def rates(built):
    return [point.rate_pct for point in built.points]


def test_the_default_beats_the_papers_best_on_the_survey():
    built = curve(survey_quotes())
    assert built.penalty <= 5.7
    assert rates(built) == pytest.approx([0.61, 2.13, 4.02, 4.78], abs=0.005)  # from a separate calculation
    assert [p.treasury_pct for p in built.points] == pytest.approx([100 * rate for rate in TREASURY], abs=1e-6)
    assert all(p.treasury_pct + p.spread_pct == pytest.approx(p.rate_pct, abs=1e-12) for p in built.points)


def test_noise_of_a_tenth_of_a_percent_moves_it_by_under_five_basis_points():
    found, random = market(survey_quotes(), treasury_yields()), np.random.default_rng(7)
    panel, treasuries, recipe = panels(found.quotes)[DAY], Treasuries(found.yields), Recipe(load_basis())
    noisy = (
        panel._replace(prices=[p._replace(premium=p.premium * random.normal(1, 0.001)) for p in panel.prices])
        for _ in range(300)
    )
    assert np.std([rates(build_curve(DAY, each, treasuries, recipe)) for each in noisy], axis=0).max() < 0.05


@pytest.mark.parametrize("method", ["variable-spread", "fixed-spread"])
@pytest.mark.parametrize("months", [0, 1])
def test_a_panel_priced_at_a_flat_spread_gives_it_back(method, months):
    points = [(term, rate + 0.0083) for term, rate in zip((1, 5, 10, 30), TREASURY, strict=True)]
    quotes = []
    for row in survey_quotes().to_dicts():
        contract = {"form": "life", "payment": 1000, "frequency": 12, "first_payment_date": later(DAY, months)}
        contract |= {
            "sex": row["sex"],
            "birth_date": later(DAY, -12 * row["age"]),
            "certain_months": 12 * row["certain_years"],
        }
        quotes.append(
            row | {"premium": round(reference_value(contract, DAY, points)[0], 2), "first_payment_months": months}
        )
    assert [point.spread_pct for point in curve(quotes, method=method).points] == pytest.approx([0.83] * 4, abs=0.001)


def test_the_other_methods():
    assert curve(survey_quotes(), method="fixed-spread").points[0].spread_pct == pytest.approx(0.535, abs=0.0005)
    assert curve(survey_quotes(), method="fixed-spread", spread=-0.02).points[3].spread_pct == -2
    assert curve(survey_quotes(), method="treasury").penalty == pytest.approx(26.4 + 29.9, abs=0.1)  # case 2
    assert curve(survey_quotes(), method="duration").penalty == pytest.approx(12.7 + 8.5, abs=0.5)  # near case 8


def test_the_panel_averages_the_premiums_of_numbers_3_to_12_rated_a_or_better():
    incomes = range(700, 686, -1)
    weak = [quote(f"weak {rating}", 720, certain_years=0, rating=rating) for rating in ("A-", "A3", "BBB+", "NR")]
    panel = panels(market([*cell(incomes, certain_years=0, rating="Aa2"), *weak]).quotes)[DAY]
    assert panel.prices[0][1:] == (pytest.approx(np.mean([1e8 / income for income in range(698, 688, -1)])), 10)


def carriers(count, leave_out=lambda row: False):
    """Repeat each survey quote for so many carriers, but for only four where a cell is to be left out."""
    quotes = []
    for row in survey_quotes().to_dicts():
        quoting = 4 if leave_out(row) else count
        quotes += [row | {"carrier": f"c{number}"} for number in range(quoting)]
    return quotes


@pytest.mark.parametrize(("count", "used", "thin"), [(12, 10, False), (11, 9, True), (5, 3, True)])
def test_a_thin_market_is_marked(count, used, thin):
    built = curve(carriers(count))
    assert ({c.carriers for c in built.cells}, built.thin) == ({used}, thin)


def test_a_cell_with_under_five_carriers_is_dropped_and_an_age_with_none_ends_the_standards_panel():
    built = curve(carriers(12, lambda row: (row["sex"], row["age"]) == ("F", 85)))
    assert (len(built.cells), built.thin, built.panel) == (10, True, "standard")
    built = curve(carriers(12, lambda row: row["age"] == 85))
    assert (len(built.cells), built.thin, built.panel) == (8, True, "available")


def test_with_the_standards_panel_other_quotes_change_nothing():
    others = [quote("market average", 500, **terms) for terms in ({"age": 60}, {"cola_pct": 2}, {"refund": "cash"})]
    others = [row | {"certain_years": 0, "first_payment_months": 0} for row in others]
    assert curve(survey_quotes(), others) == curve(survey_quotes())


@pytest.mark.parametrize(
    "terms", [{"joint_sex": "F", "joint_age": 62}, {"cola_pct": 2}, {"refund": "cash"}, {"refund": "installment"}]
)
def test_another_kind_of_quote_is_priced_as_the_plain_loop_prices_it(terms):
    level = [quote("market average", income, age=age, certain_years=0) for age, income in ((45, 420), (65, 590))]
    built = curve([*level, quote("market average", 500, age=65, certain_years=0, **terms)])
    contract = terms | {
        "form": "joint" if "joint_age" in terms else "life",
        "payment": 500,
        "frequency": 12,
        "sex": "M",
    }
    contract |= {"birth_date": later(DAY, -12 * 65), "joint_birth_date": later(DAY, -12 * 62), "premium": 100_000}
    points = [(point.term_years, point.rate_pct / 100) for point in built.points]
    price, _ = reference_value(contract | {"first_payment_date": later(DAY, 1)}, DAY, points)
    assert [cell.age for cell in built.cells] == [45, 65]
    assert [check.error_pct for check in built.checks] == [pytest.approx(price / 1000 - 100, abs=1e-4)]


@pytest.mark.parametrize(
    ("quotes", "cause"),
    [
        (cell([700, 701, 702, 703]), "needs 5 carriers, and none has more than 4"),
        ([*cell([700, 701, 702, 703]), quote("weak", 704, rating="B++")], "of up to 5 only 4 are"),
        ([quote("market average", 600, cola_pct=2)], "needs level single lives"),
    ],
)
def test_the_cause_of_no_curve_is_the_true_one(quotes, cause):
    with pytest.raises(InputError, match=cause):
        curve(quotes)


def test_a_fit_that_misprices_a_cell_is_refused():
    wrong = survey_quotes().with_columns(pl.col("premium").replace(146553.0, 170000.0))
    with pytest.raises(InputError, match=r"misprices M 70 with 0 years certain by -1.*limit of 5%"):
        curve(wrong)


def test_a_holiday_takes_yields_up_to_seven_days_old():
    assert curve(survey_quotes().with_columns(date=date(2011, 7, 8)), day=date(2011, 7, 8)).treasury_date == DAY
    with pytest.raises(InputError, match="Treasury yield on 2011-07-09 or in the 7 days before"):
        curve(survey_quotes().with_columns(date=date(2011, 7, 9)), day=date(2011, 7, 9))


def test_a_missing_tenor_is_not_zero_and_canadian_yields_do_not_fill_it():
    with pytest.raises(InputError, match="no 30-year Treasury yield"):
        curve(survey_quotes(), yields=treasury_yields().rename({"30 Yr": "BD.CDN.LONG.DQ.YLD"}))
    assert not panels(market(survey_quotes().with_columns(market=pl.lit("CA"))).quotes)


def test_the_commands(cli, samples):
    files = (samples["survey-quotes"], samples["treasury-yields"])
    assert "curve of 2011-07-01, the latest" in cli("curve", *files, "--date", "2011-07-04", "-o", "fit.csv").err
    assert pl.read_csv("fit.csv").columns[:4] == ["term_years", "rate_pct", "treasury_pct", "spread_pct"]
    assert "use --method treasury" in cli("curve", files[1], "--date", DAY, status=1).err
    for ending in ("csv", "json", "xlsx", "parquet"):
        cli("curve", files[1], "--date", DAY, "--method", "treasury", "-o", f"t.{ending}")
        cli("audit-table", "--date", DAY, "--curve", f"t.{ending}", "-o", "table.csv")
        row = pl.read_csv("table.csv").filter(sex="F", age=70, certain_years=10)
        assert row["income_value"].item() == pytest.approx(172533.23, abs=0.03)  # Appendix B, case 2
