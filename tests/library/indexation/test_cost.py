"""The cost of indexation is tested against the slides on indexing a Canadian pension, and against plain loops."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from incomevalue import InputError, load_basis
from incomevalue.indexation import cost, regimes
from incomevalue.indexation.formulas import SLIDES, parse_formula
from tests.contracts import DEFERRED, JOINT, ON, WORKED, frame, worked_feed
from tests.quoting import market
from tests.reference import later, reference_value

AT_FIVE_PERCENT = ("--feed", "feed.csv", "--date", ON, "--inflation-pct", 2, "--real-return-pct", 3, "-o", "c.csv")


@pytest.fixture
def couple():
    return cost.pension(cost.slides_couple(), cost.SLIDES_DATE, load_basis("gam1983"), 0.04, 50)


@pytest.mark.parametrize(
    ("text", "increases"),
    [
        ("CPI-3%", [0, 0, 5]),
        ("50% CPI", [0, 1, 4]),
        ("75% CPI - 1%", [0, 0.5, 5]),
        ("min(CPI, 4%)", [0, 2, 4]),
        ("50% min(CPI, 3%) + 100% max(CPI - 3%, 0%)", [0, 1, 6.5]),
        ("Min( 8 %, 75 % of cpi \u2013 1 %)", [0, 0.5, 5]),
        ("0.5*(CPI - 1%)", [0, 0.5, 3.5]),
        ("max(CPI/2, 1.5%, 0)", [1.5, 1.5, 4]),
        ("2%", [2, 2, 2]),
    ],
)
def test_a_formula_at_inflation_of_minus_one_two_and_eight(text, increases):
    assert 100 * parse_formula(text).increase(np.array([-0.01, 0.02, 0.08])) == pytest.approx(increases)


@pytest.mark.parametrize(
    ("text", "position", "problem"),
    [
        ("CPI - 3", 6, "needs a % sign"),
        ("75 CPI", 0, "needs a % sign"),
        ("min(CPI, 4%", 11, "ends too soon"),
        ("50% RPI", 4, "use CPI"),
        ("__import__('os')", 0, "use CPI"),
        ("CPI/0", 4, "divides by zero"),
    ],
)
def test_a_mistake_is_pointed_at(text, position, problem):
    with pytest.raises(InputError, match=problem) as raised:
        parse_formula(text)
    assert str(raised.value).splitlines()[-1] == " " * (2 + position) + "^"


def test_the_deterministic_table(cli):
    formulas = ("25% CPI", "CPI-2%", "3%", "CPI", "4.5%")
    cli("indexation", *formulas, "--inflation-pct", 4, "-o", "costs.csv", "--plot", "c.pdf")
    costs = pl.read_csv("costs.csv")
    assert round(costs["present_value"][0]) == 141_479
    assert round(costs["unindexed_value"][0]) == 129_493  # the slides print 129,423
    assert costs["cost_pct"].round(1).to_list() == [9.3, 20.0, 32.6, 47.3, 55.7]


def test_average_inflation_is_near_the_slides_nine_figures(cli):
    cli("indexation", "CPI", "--paths", 10_000, "-o", "c.csv", "--plot-paths", "paths.png")
    found = pl.read_csv("c.csv").select(f"average_inflation_{years}pct" for years in ("15_", "35_", "")).to_numpy()
    assert found == pytest.approx(np.array([(3.67, 4.17, 4.02), (3.92, 4.11, 4.05), (5.17, 4.15, 4.46)]), abs=0.15)
    assert Path("paths.png").read_bytes().startswith(b"\x89PNG")


def test_the_three_definitions():
    levels = 100.0 + np.arange(26)  # November of the year before last, to December
    expected = {"december": 125 / 113, "calendar-average": 119.5 / 107.5, "october-average": 117.5 / 105.5}
    for definition, ratio in expected.items():
        assert regimes.annual_inflation(levels, definition) == pytest.approx([ratio - 1])


def test_a_path_is_valued_as_a_plain_loop_would(couple):
    path = np.random.default_rng(0).uniform(-0.01, 0.1, 50)
    total, level, discount = 0, 1, 1
    for year, inflation in enumerate(path):
        for month in range(12):
            total += couple.expected[0][12 * year + month].sum() * level * discount
            discount /= (1.04 + inflation) ** (1 / 12)
        level *= 1 + max(inflation - 0.03, 0)
    assert couple.present_values([parse_formula("CPI-3%")], path[None])[1].item() == pytest.approx(total)


@pytest.mark.parametrize("contract", [JOINT | {"frequency": 4}, DEFERRED | {"certain_months": 120}])
def test_any_contract_agrees_with_its_income_value_under_a_fixed_increase(cli, contract):
    frame({"contract_id": "X"} | contract).write_csv("feed.csv")
    cli("indexation", "CPI", *AT_FIVE_PERCENT, "--contract", "X")
    expected, _ = reference_value(contract | {"cola_pct": 2}, ON, [(1, 0.05)])
    assert pl.read_csv("c.csv")["present_value"].item() == round(expected, 2)


def test_a_contract_with_its_own_increases_is_refused(cli):
    worked_feed().write_csv("feed.csv")
    assert (
        "this one has cola_type"
        in cli("indexation", "--feed", "feed.csv", "--contract", "cpi", "--date", ON, status=1).err
    )


def test_the_study_is_seeded_and_on_common_random_numbers(cli):
    cli("indexation", "-o", "all.csv", "--plot", "all.png")
    cli("indexation", "CPI - 3%", "--start", "high", "-o", "one.csv")
    study = pl.read_csv("all.csv")
    assert study["formula"].to_list() == [*SLIDES] * 3
    assert study.filter(formula="CPI - 3%", start="high").equals(pl.read_csv("one.csv"))
    weighted = 0.5 * study["p50_pct"] + 0.3 * study["p75_pct"] + 0.2 * study["p95_pct"]
    assert (weighted - study["cost_pct"]).abs().max() < 2e-4
    assert study.filter(formula="CPI - 3%")["cost_pct"].is_sorted()


def test_the_monte_carlo_error_is_the_spread_between_seeds(couple):
    runs = pl.concat(
        cost.stochastic_costs(
            couple, [parse_formula("CPI-3%")], regimes.simulate(regimes.SLIDES, "low", "december", 50, 1000, seed)
        )
        for seed in range(40)
    )
    assert runs["monte_carlo_error_pct"].mean() == pytest.approx(runs["cost_pct"].std(), rel=0.3)


def series(changes):
    levels = 100 * np.cumprod(1 + np.asarray(changes))
    return pl.DataFrame({"month": [later(date(1950, 1, 1), n) for n in range(len(levels))], "CPIAUCNS": levels})


def fit(levels):
    cpi = market(levels).cpi
    return regimes.fit_regimes(cpi, regimes.by_month(cpi))


def test_regimes_are_counted_from_twelve_month_changes(cli):
    # After 60 months at 0.1%, each at 0.8% adds 0.7 to the 12-month change: past 3.5% in the 4th, and 7% in the 8th.
    steps = series([0.001] * 60 + [0.008] * 40)
    fitted = fit(steps)
    assert fitted.transitions.tolist() == [[50, 1, 0], [0, 3, 1], [0, 0, 32]]
    assert fitted.means == pytest.approx([(47 * 0.001 + 3 * 0.008) / 50, 0.008, 0.008])
    steps.filter(pl.col("month") != date(1953, 1, 1)).write_csv("cpi.csv")
    assert "ends in the high regime" in cli("regimes", "cpi.csv").err
    cli("indexation", "CPI", "--cpi", "cpi.csv", "-o", "c.csv")
    assert pl.read_csv("c.csv")["start"].to_list() == ["high"]


def test_the_test_of_normality_tells_a_normal_series_from_a_lumpy_one(cli):
    random = np.random.default_rng(5)
    normal, lumpy = random.normal(0, 0.001, 600), random.choice([-0.001, 0.001], 600)
    assert fit(series(normal)).normality[0] > 0.05
    assert fit(series(lumpy)).normality[0] < 1e-6
    series(normal).write_csv("cpi.csv")
    assert "never in the high regime" in cli("indexation", "--cpi", Path("cpi.csv"), "--start", "high", status=1).err


def test_regimes_by_hand(cli):
    cli("regimes", "-o", "slides.csv")
    for name, options in (("a.csv", ()), ("b.csv", ("--regimes", "slides.csv"))):
        cli("indexation", "CPI - 3%", *options, "-o", name)
    assert pl.read_csv("a.csv").equals(pl.read_csv("b.csv"))

    header = "regime,to_low,to_middle,to_high,monthly_mean_pct,monthly_deviation_pct\n"
    rows = f"high,0,0.5,0.5,1,0\nlow,0.25,0,0,{100 * (1.01 ** (1 / 12) - 1)},0\nmiddle,0,1,0,0.5,0\n"
    Path("flat.csv").write_text(header + rows)
    cli("indexation", "CPI", "--regimes", "flat.csv", "--start", "low", "--real-return-pct", 7, "-o", "c.csv")
    assert pl.read_csv("c.csv")["average_inflation_pct"].item() == 1
    for text, why in (
        (rows.replace("middle,0,1", "middle,0,0"), "line 4: the middle regime is reached"),
        (rows.replace("high", "low"), "is given twice"),
        (rows.replace(",1,0\nlow", ",9,0\nlow"), "line 2, monthly_mean_pct = '9.0': is for one month"),
    ):
        Path("bad.csv").write_text(header + text)
        assert why in cli("indexation", "--regimes", "bad.csv", status=1).err


def test_barriers_by_hand(cli):
    # The 12-month change is 1.2% and then gains 0.7 a month: past 2% in the 2nd, and past 5% in the 6th.
    series([0.001] * 60 + [0.008] * 40).write_csv("cpi.csv")
    cli("regimes", "cpi.csv", "--barriers-pct", 2, 5, "-o", "r.csv", "--plot", "r.png")
    assert pl.read_csv("r.csv")["months"].to_list() == [48, 4, 35] and Path("r.png").exists()
    assert "--first-year" in cli("indexation", "--barriers-pct", 2, 5, status=2).err


@pytest.mark.parametrize("option", ["--first-year", "--last-year"])
def test_years_to_fit_draw_a_warning_when_there_is_no_index(cli, option):
    plain, with_year = (cli("indexation", "CPI", "--inflation-pct", 2, *more) for more in ((), (option, 1960)))
    assert (with_year.out, plain.err) == (plain.out, "") and "do nothing without it" in with_year.err


def test_a_whole_book_is_the_sum_of_its_pensions_and_names_those_left_out(cli):
    worked_feed().write_csv("feed.csv")
    cli("indexation", "CPI", *AT_FIVE_PERCENT, status=3)
    level = {id: terms for id, (terms, _) in WORKED.items() if not {"cola_type", "air_pct", "refund"} & terms.keys()}
    assert set(pl.read_csv("c.rejects.csv")["contract_id"]) == WORKED.keys() - level.keys()
    sums = [
        sum(reference_value(terms | {"cola_pct": rate}, ON, [(1, 0.05)])[0] for terms in level.values())
        for rate in (2, 0)
    ]
    found = pl.read_csv("c.csv").select("present_value", "unindexed_value", "contracts_priced").row(0)
    assert found == pytest.approx((*sums, len(level)), rel=1e-5)
