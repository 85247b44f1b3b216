"""Implied mortality is tested against Jiang, Milevsky and Promislow (2001), whose equations and tables are cited."""

from datetime import date, timedelta
from math import exp, sqrt
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from incomevalue.actuarial.mortality import Basis, Mortality, MortalityTable
from incomevalue.errors import MarketDataError
from incomevalue.market.bonds import PAPER_TERMS, LongstaffSchwartz, ZeroRates, bootstrap
from incomevalue.market.gompertz import survival
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import imply_mortality
from tests.quoting import DAY, market, quote, table

MODEL = LongstaffSchwartz(alpha=0.0092, delta=0.1233, beta=3.5613, nu=5.915, gamma=0.4, eta=0.0689, x=1.5, y=0.008)


def cir_price(mean_pull, reversion, variance, rate, years):
    """Price a bond by Cox, Ingersoll and Ross (1985), for dr = (mean_pull - reversion r) dt + sqrt(variance r) dW."""
    h = sqrt(reversion**2 + 2 * variance)
    below = (reversion + h) * (exp(h * years) - 1) + 2 * h
    a = (2 * h * exp((reversion + h) * years / 2) / below) ** (2 * mean_pull / variance)
    return a * exp(-2 * (exp(h * years) - 1) / below * rate)


def bond(years, m=MODEL):
    first_factor = cir_price(m.alpha * m.gamma, m.delta, m.alpha, m.alpha * m.x, years)
    second_factor = cir_price(m.beta * m.eta, m.nu, m.beta, m.beta * m.y, years)
    return first_factor * second_factor


@pytest.mark.parametrize("years", [1 / 12, 1, 10, 30, 60])
def test_equation_11_is_the_product_of_two_cir_prices(years):
    assert MODEL.price(np.array(years)) == pytest.approx(bond(years), rel=1e-13)


def test_it_stays_finite_where_the_printed_form_overflows():
    prices = MODEL._replace(nu=30.0).price(np.array([30, 60, 100]))
    assert 1 > prices[0] > prices[1] > prices[2] > 0


def test_table_4():
    years = np.arange(5, 35, 5)
    assert survival(0.00174, 0.11637, years) == pytest.approx([0.988, 0.967, 0.931, 0.870, 0.771, 0.621], abs=0.002)
    assert survival(0.00428, 0.10068, years) == pytest.approx([0.972, 0.928, 0.860, 0.758, 0.616, 0.436], abs=0.002)


def test_bootstrapped_zero_rates_price_each_bond_at_par():
    terms = np.arange(1, 21) / 2
    coupons = 0.02 + 0.002 * terms
    prices = np.exp(-bootstrap(terms, coupons) * terms)
    assert coupons / 2 * prices.cumsum() + prices == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("model", ["two-step", "curve"])
def test_the_manulife_grid_is_within_one_deviation_of_table_3(cli, samples, model):
    files = (samples["manulife-quotes"], samples["canada-zero-rates"], "--date", "2001-05-02", "--model", model)
    result = cli("implied", *files, "-o", "a.csv", "--plot", "a.png")
    found = pl.read_csv("a.csv").filter(age=65)
    for sex, means, deviations in (
        ("M", (0.01178, 0.10068, 2.040), (0.00164, 0.01788, 1.060)),
        ("F", (0.00578, 0.11637, 2.144), (0.00059, 0.0065, 1.053)),
    ):
        estimates = found.filter(sex=sex).select("hazard", "growth", "loading_pct").row(0)
        assert (np.abs(np.subtract(estimates, means)) < deviations).all()
    assert found["converged"].all() and found["identified"].all()
    assert "The loading depends on the yield curve" in result.err
    assert ("does not identify the eight" in result.err) == (model == "two-step")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    cli("implied", *files, "--market", "Canada", "-o", "b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def priced(age, certain, h65=0.011, growth=0.1, loading=0.03, **changes):
    """Return a quote that is priced by equation 20, in a plain loop."""
    hazard = h65 * exp(growth * (age - 65))
    factor = sum(
        bond(month / 12) * (1 if month <= 12 * certain else exp(-hazard * (exp(growth * month / 12) - 1) / growth))
        for month in range(1, 12 * (115 - age) + 1)
    )
    return quote("market average", 1e5 / (1 + loading) / factor, age=age, certain_years=certain, market="CA", **changes)


def write(quotes, days=(DAY,)):
    """Write the quotes, and the model's zero rates on each day, and return the two files' names."""
    table(quotes).write_csv("quotes.csv")
    zero_rates = {f"{term:.2f}y": -100 * np.log(bond(term)) / term for term in PAPER_TERMS}
    table([{"date": day} | zero_rates for day in days]).write_csv("zeros.csv")
    return "quotes.csv", "zeros.csv"


@pytest.mark.parametrize("model", ["two-step", "joint"])
def test_known_parameters_come_back_from_a_grid_with_gaps(cli, model):
    quotes = [
        priced(age, certain) for age in range(55, 85, 5) for certain in range(0, 30, 5) if (age + 2 * certain) % 35
    ]
    cli("implied", *write(quotes), "--date", DAY, "--model", model, "-o", "fit.csv")
    found = pl.read_csv("fit.csv")
    assert found["hazard"].to_list() == pytest.approx(
        [0.011 * exp(0.1 * (age - 65)) for age in range(55, 85, 5)], rel=0.002
    )
    assert found.select("growth", "loading_pct").row(0) == pytest.approx((0.1, 3), rel=0.002)
    assert found["converged"].all()


def test_it_says_when_the_quotes_cannot_tell_or_cannot_be_fitted(cli):
    assert "Not identified by these quotes: M 65" in cli("implied", *write([priced(65, 10)]), "--date", DAY).err
    backwards = [priced(65, certain, loading=0.03 - certain / 50) for certain in (0, 5, 10, 20)]
    assert "has not converged" in cli("implied", *write(backwards), "--date", DAY).err


def test_section_5_1_follows_the_hazard_through_time(cli):
    hazards = {date(1990, 1, 3) + timedelta(400 * n): 0.016 - 0.002 * n for n in range(3)}
    files = write([priced(65, 10, h65, date=day) for day, h65 in hazards.items()], hazards)
    cli("implied", *files, "--follow", "--growth", 0.1, 0.116, "--loading-pct", 3, 3, "-o", "h.csv", "--plot", "h.svg")
    assert pl.read_csv("h.csv")["hazard"].to_list() == pytest.approx([*hazards.values()], rel=0.001)


def test_many_dates_give_table_3_the_short_rate_survival_and_endowments(cli):
    hazards = {DAY + timedelta(weeks=n): 0.010 + 0.001 * n for n in range(3)}
    quotes = [
        priced(age, certain, h65, date=day)
        for day, h65 in hazards.items()
        for age in (55, 65, 75)
        for certain in (0, 10, 20)
    ]
    files = write(quotes, hazards)

    def shown(what):
        cli("implied", *files, "--show", what, "-o", "out.csv", "--plot", f"{what}.png")
        return pl.read_csv("out.csv")

    (row,) = shown("summary").filter(age=65).rows(named=True)
    assert (row["dates"], row["hazard_mean"], row["hazard_deviation"]) == pytest.approx((3, 0.011, 0.001), rel=0.005)
    assert (row["growth_mean"], row["loading_mean_pct"], row["identified"]) == pytest.approx((0.1, 3, True), rel=0.005)

    rates = shown("rates")
    assert rates["short_rate_pct"].to_list() == pytest.approx([100 * (0.0092 * 1.5 + 3.5613 * 0.008)] * 3, abs=0.05)
    assert not rates["variance_identified"].any()

    for later, chance, price in (
        shown("survival").filter(date=str(DAY), age=65).select("to_age", "survival_pct", "endowment_price")[:30].rows()
    ):
        expected = exp(-0.010 * (exp(0.1 * (later - 65)) - 1) / 0.1)
        assert (chance / 100, price) == pytest.approx((expected, expected * bond(later - 65)), rel=0.01)


def test_the_variance_is_the_factors_and_what_one_quote_cannot_tell_stays_marked(cli):
    assert MODEL.variance == pytest.approx(0.0092 * (0.0092 * 1.5) + 3.5613 * (3.5613 * 0.008))  # two CIR rates
    for what in ("summary", "survival"):
        cli("implied", *write([priced(65, 10)]), "--show", what, "-o", "out.csv")
        assert not pl.read_csv("out.csv")["identified"].any()


def test_survival_is_refused_when_no_age_has_a_later_one(cli):
    said = cli("implied", *write([priced(110, 10)]), "--show", "survival", status=1).err
    assert "survival is shown up to age 110, and these quotes are all at that age" in said


@pytest.mark.parametrize(("first_age", "rates"), [(70, (0.02,) * 40), (20, (0.02,) * 40 + (1.0,))])
def test_a_basis_that_does_not_cover_a_quoted_age_is_refused(first_age, rates):
    mortality = Mortality(MortalityTable("short", first_age, rates))
    cells = quote_grids(market([priced(65, 10)]).quotes)
    zeros = ZeroRates(DAY, np.array([1.0, 30.0]), np.array([0.04, 0.05]))
    with pytest.raises(MarketDataError, match="the basis short does not cover age 65"):
        imply_mortality(cells, zeros, Basis("short", mortality, mortality), "curve")
