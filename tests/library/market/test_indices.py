"""PAY and the implied longevity yield are tested against their papers."""

from datetime import date, timedelta
from math import exp
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import brentq

from incomevalue import load_basis
from incomevalue.market import index_statistics
from incomevalue.market.indices import index_values
from incomevalue.market.longevity import exact_yield, quadratic_yield
from incomevalue.market.weeks import weekly
from incomevalue_cli.demo import june_2025
from incomevalue_cli.demo.papers import pay_quotes
from tests.quoting import DAY, FACTS_2025, cell, market, quote, table
from tests.reference import alive


def indices(*tables, ages=()):
    found = market(*tables)
    return {row["index"]: row for row in index_values(found.quotes, found.yields, load_basis(), ages).to_dicts()}


def test_the_pay_papers_example():
    found = indices(pay_quotes())
    assert found["pay-male-70"]["value_pct"] == 8.148
    assert found["pay-female-65"]["value_pct"] == 6.372
    # The paper prints 5.95%, from a factor of 11.15 that does not follow from its own inputs.
    assert found["pay-joint-70-65"]["value_pct"] == pytest.approx(5.939, abs=0.0005)
    assert found["pay-joint-70-65"]["interpolated"]


def test_a_joint_quote_is_preferred_to_the_interpolation_whichever_life_is_first():
    wife_first = quote(
        "market average", 500, date=date(2013, 12, 25), market="CA", sex="F", age=65, joint_sex="M", joint_age=70
    )
    joint = indices(pay_quotes(), [wife_first])["pay-joint-70-65"]
    assert (joint["value_pct"], joint["interpolated"]) == (6, False)


def test_pay_drops_the_best_and_the_worst_and_needs_three():
    assert indices(cell([640, 650, 660, 700]))["pay-male-70"]["value_pct"] == 7.86
    assert not indices(cell([650, 660]))


def test_pay_takes_registered_immediate_ontario_quotes_and_keeps_the_markets_apart():
    others = [{"region": "BC"}, {"tax_status": "non-registered"}, {"first_payment_months": 12}, {"market": "US"}]
    rows = cell([640, 650, 660], market="CA", region="Ontario") + [
        quote(f"x{n}", 700, **{"market": "CA"} | o) for n, o in enumerate(others)
    ]
    found = indices(rows)["pay-male-70"]
    assert (found["market"], found["value_pct"], found["carriers"]) == ("CA", 7.8, 3)


def test_a_later_quote_replaces_the_carriers_earlier_one_unless_it_is_far_off():
    first = cell([640, 650, 660, 700])
    assert indices(first, [quote(1, 645, region="NY")])["pay-male-70"]["value_pct"] == 7.83
    for wrong, reason in ((7800, "is the income monthly?"), (900, "off the middle of its peers")):
        assert indices(first, [quote(1, wrong)])["pay-male-70"]["value_pct"] == 7.86
        assert reason in market(first, [quote(1, wrong)]).notes[0]


def test_the_weekly_series_takes_the_last_quotes_up_to_each_wednesday():
    found = market([quote("market average", 600 + n, date=date(2011, 7, n)) for n in (1, 5, 6, 7, 11)])
    values = index_values(found.quotes, found.yields, load_basis())
    assert weekly(values, today=date(2011, 7, 12))["date"].to_list() == [date(2011, 7, 6)]
    weeks = weekly(values, today=date(2011, 7, 13))
    assert weeks.select(pl.col("date", "quote_date").dt.day(), "value_pct").rows() == [(6, 6, 7.272), (13, 11, 7.332)]


@pytest.mark.parametrize(
    ("a1", "a2", "years", "exact", "quadratic"),
    [
        (12.2871, 8.5391, 10, 5.900, 5.771),
        (13.3706, 9.7875, 10, 5.465, 5.366),
        (1e5 / 12 / 571, 1e5 / 12 / 727, 10, 5.218, 5.145),
        (8.6941, 6.7515, 5, 7.853, 7.759),  # the paper's 10.281% is a misprint
    ],
)
def test_the_longevity_papers_examples(a1, a2, years, exact, quadratic):
    assert 100 * exact_yield(a1, a2, years) == pytest.approx(exact, abs=0.001)
    assert 100 * quadratic_yield(a1, a2, years) == pytest.approx(quadratic, abs=0.001)


@pytest.mark.parametrize("rate", [0, 1e-9, -1e-9, -0.02])
def test_yields_at_and_below_zero(rate):
    a1 = (-np.expm1(-10 * rate) / rate if rate else 10) + 9 * np.exp(-10 * rate)
    assert exact_yield(a1, 9, 10) == pytest.approx(rate, abs=1e-12)


def test_the_benchmark_from_the_five_best_quotes_with_its_spreads():
    on = {"date": date(2003, 11, 26), "market": "CA"}
    quotes = cell([690, 679, 679, 672, 671.08, 650, 633], age=65, certain_years=10, **on)
    quotes += cell([1002, 975, 970, 967, 965.52, 948], age=75, certain_years=0, **on)
    yields = [{"date": "2003-11-25", "BD.CDN.10YR.DQ.YLD": 4.79, "BD.CDN.LONG.DQ.YLD": 5.29}]
    found = indices(quotes, yields, [{"Date": "2003-11-26", "10 Yr": 1}])["ily-male-65-75"]
    assert found["value_pct"] == pytest.approx(5.900, abs=0.001)
    assert found["government_10y_pct"] == pytest.approx(4.73, abs=0.005)  # as the paper prints
    assert found["spread_10y_pct"] == pytest.approx(1.17, abs=0.005)
    assert found["spread_duration_pct"] == pytest.approx(5.9 - 0.6825 * 4.7335 - 0.3175 * 5.2213, abs=0.001)
    assert (found["government_long_date"], found["thin"]) == (date(2003, 11, 25), False)


def test_the_ladder_and_any_two_ages(cli):
    rows = (
        cell([958.5] * 3, age=75)
        + cell([1234.29] * 3, age=80, certain_years=0)
        + cell([700] * 3, age=68, certain_years=12)
    )
    assert indices(rows)["ily-male-75-80"]["value_pct"] == pytest.approx(7.853, abs=0.001)
    table(rows).write_csv("quotes.csv")
    assert "ily-male-68-80" in cli("index", "quotes.csv", "--ages", 68, 80).out
    assert "with 20 years certain" in cli("index", "quotes.csv", "--ages", 60, 80, status=1).err


def weeks(noise, count=400):
    """Return a history whose yield follows last week's bonds with the coefficients -0.0002, 0.33 and 0.07."""
    random = np.random.default_rng(3)
    moves = random.normal(0, 0.02, (2, count))
    ten, long = 5 * np.exp(moves.cumsum(axis=1))
    ily = 6 * np.exp(np.cumsum(-0.0002 + np.roll([0.33, 0.07] @ moves, 1) + random.normal(0, noise, count)))
    return pl.DataFrame(
        {
            "date": [DAY + timedelta(weeks=n) for n in range(count)],
            "market": "CA",
            "index": "ily-male-65-75",
            "value_pct": ily,
        }
        | {"government_10y_pct": ten, "government_long_pct": long, "spread_duration_pct": ily - (ten + long) / 2}
        | {"spread_10y_pct": ily - ten, "spread_long_pct": ily - long, "spread_matched_pct": ily - long}
    )


def test_the_regression_finds_known_coefficients_across_a_gap():
    fit = index_statistics.regression(weeks(1e-7).filter(pl.int_range(pl.len()) != 100)).row(3, named=True)
    assert [fit[name] for name in ("b0", "b1", "b2", "r_squared")] == pytest.approx([-0.0002, 0.33, 0.07, 1], abs=1e-5)
    assert fit["weeks"] == 400 - 2 - 3


def test_the_regressions_statistics_agree_with_scipys():
    series = weeks(0.05)
    fit = index_statistics.regression(series).row(0, named=True)
    peer = stats.linregress(np.diff(series["government_10y_pct"].log())[:-1], np.diff(series["value_pct"].log())[1:])
    assert [fit["b1"], fit["r_squared"], fit["b1_p_value"]] == pytest.approx([peer.slope, peer.rvalue**2, peer.pvalue])
    assert fit["adjusted_r_squared"] == pytest.approx(1 - (1 - peer.rvalue**2) * 397 / 396)


def test_the_summary_has_the_rows_of_table_1():
    male = weeks(0.01)
    female = male.with_columns(pl.col("value_pct") - 0.43, index=pl.lit("ily-female-65-75"))
    found = index_statistics.summary(pl.concat([male, female]))
    spread = male["spread_10y_pct"].to_numpy()
    expected = [spread.mean(), *np.percentile(spread, [0, 10, 25, 50, 75, 90, 100])]
    assert found.filter(index="ily-male-65-75", measure="spread_10y").row(0)[4:] == pytest.approx(expected, abs=1e-6)
    assert found.filter(index="ily-sex-gap-65-75")["average_pct"].item() == 0.43


def test_the_regression_on_differences_as_in_table_3(cli, samples):
    series = weeks(0.05)
    fit = index_statistics.regression(series, "differences").row(0, named=True)
    bonds, ily = (np.diff(series[name] / 100) for name in ("government_10y_pct", "value_pct"))
    peer = stats.linregress(bonds[:-1], ily[1:])
    misses = ily[1:] - peer.intercept - peer.slope * bonds[:-1]
    assert [fit["b0"], fit["b1"], fit["standard_error"]] == pytest.approx(
        [peer.intercept, peer.slope, np.sqrt(misses @ misses / 396)]
    )
    files = (samples["made-up-quotes"], samples["made-up-yields"])
    said = cli("index", *files, "--regression", "--changes", "differences", "--plot", "index.svg").out
    picture = Path("index.svg").read_text()
    assert "changes: differences" in said and picture.count('id="axes_') == 4
    assert "nothing for this" not in picture and "up carrier" not in picture


def test_the_dispersion_is_of_the_benchmark_and_names_no_carrier():
    quotes = cell([690, 679, 600], age=65, certain_years=10) + cell([700] * 5)
    (row,) = index_statistics.dispersion(market(quotes).quotes).drop("date", "market").rows()
    assert row == ("M", 65, 10, pytest.approx(600), pytest.approx(679), pytest.approx(690))


def macaulay(flows, price):
    rate = brentq(lambda r: sum(amount * exp(-r * t) for t, amount in flows) - price, -0.1, 0.5)
    return sum(t * amount * exp(-rate * t) for t, amount in flows) / price


def test_the_duration_weights_are_worked_out_for_the_day(cli):
    """This takes the paper's bonds of 23 June 2004, and the only quotes that it prints, of seven months before."""
    on = {"date": date(2004, 6, 23), "market": "CA"}
    rows = []
    for sex, factors in (("M", (12.2871, 8.5391)), ("F", (13.3706, 9.7875))):
        for age, certain, factor in zip((65, 75), (10, 0), factors, strict=True):
            rows.append(quote("market average", 1e5 / 12 / factor, sex=sex, age=age, certain_years=certain, **on))
    table(rows).write_csv("quotes.csv")
    table([{"date": "2004-06-23", "BD.CDN.10YR.DQ.YLD": 4.92, "BD.CDN.LONG.DQ.YLD": 5.38}]).write_csv("yields.csv")
    cli("index", "quotes.csv", "yields.csv", "--bond-years", 9, 25, "-o", "index.csv")
    ten, long = (
        macaulay([*((n / 2, coupon / 2) for n in range(1, 2 * years + 1)), (years, 100)], 100)
        for coupon, years in ((4.92, 9), (5.38, 25))
    )
    assert (ten, long) == pytest.approx((7.25, 13.7), abs=0.35)  # the paper's, of bonds that were not at par
    for row, sex, factor, printed in zip(
        pl.read_csv("index.csv").rows(named=True), "FM", (13.3706, 12.2871), (10.1, 9.3), strict=True
    ):
        chances = (1 if m <= 120 else alive(sex, 2004, 65 + m / 12) / alive(sex, 2004, 65) for m in range(1, 612))
        annuity = macaulay([(m / 12, chance / 12) for m, chance in enumerate(chances, 1)], factor)
        share = (long - annuity) / (long - ten)
        assert (row["annuity_duration_years"], row["share_10y_pct"]) == pytest.approx((annuity, 100 * share), abs=1e-3)
        blend = share * row["government_10y_pct"] + (1 - share) * row["government_long_pct"]
        assert row["spread_matched_pct"] == pytest.approx(row["value_pct"] - blend, abs=1e-5)
        assert annuity == pytest.approx(printed, abs=0.2)


def test_section_5_1_from_one_quote_at_each_age(cli):
    words = ("longevity-yield", "--age", 65, "--later-age", 75, "--premium", 100_000, "--later-income", 727)
    said = cli(*words, "--income", 571, "-o", "a.csv").out
    assert pl.read_csv("a.csv").select("value_pct", "quadratic_pct").row(0) == pytest.approx((5.21, 5.14), abs=0.01)
    assert "5.36% a year for 10 years" in said and "$78,542" in said  # e to the 0.05218; and 571 / 727
    assert "for one month" in cli(*words, "--income", 12 * 571, status=1).err
    assert "must be above 65" in cli(*words, "--income", 571, "--later-age", 65, status=1).err


def test_pay_on_another_guarantee_says_so_in_its_name(cli):
    june_2025.quotes().write_csv("quotes.csv")
    assert "--pay-years" in cli("index", f"quotes.csv,{FACTS_2025}", status=1).err
    assert "the Canadian method" in cli("index", f"quotes.csv,{FACTS_2025}", "--pay-years", 0, "-o", "pay.csv").err
    found = dict(pl.read_csv("pay.csv").select("index", "value_pct").rows())
    assert (found["pay-male-70-certain-0"], found["pay-female-65-certain-0"]) == (12 * 732 / 1000, 12 * 627 / 1000)
    assert "PAY needs 10 years certain" in cli("index", f"quotes.csv,{FACTS_2025}", "--pay-years", 10, status=1).err


@pytest.mark.parametrize(
    ("quotes", "cause"),
    [
        (
            [quote(n, 700, certain_years=0) for n in range(9)],
            "PAY needs a five-year guarantee, and these quotes have 0",
        ),
        (
            [quote(n, 700) for n in range(2)],
            "PAY needs a market average or 3 carriers in a cell, and has no more than 2",
        ),
        ([quote(n, 700, age=72) for n in range(9)], "PAY needs a man of 70"),
        ([quote(n, 700, market="CA", region="QC") for n in range(9)], "Ontario"),
        ([quote(n, 700, tax_status="non-registered") for n in range(9)], "registered money"),
        ([quote(n, 700, first_payment_months=12) for n in range(9)], "within a month"),
    ],
)
def test_the_cause_of_no_index_is_the_true_one(cli, quotes, cause):
    pl.DataFrame(quotes).write_csv("quotes.csv")
    assert cause in cli("index", "quotes.csv", status=1).err
