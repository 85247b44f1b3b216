"""`fit_curve` and `indices` give what their commands write, and speak to a Python caller."""

import warnings
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from incomevalue import ReadOptions, fit_curve, income_value, indices, load_basis, read_curve
from incomevalue.errors import ArgumentError, FormatError, InputWarning, MarketDataError, StrictError
from incomevalue_cli.demo import june_2025
from incomevalue_cli.demo.papers import pay_quotes, survey_quotes, treasury_yields
from tests.contracts import frame
from tests.quoting import DAY, FACTS_2025, cell, quote, table
from tests.reference import later

JUNE = date(2025, 6, 3)
JUNE_FACTS = {"market": "US", "carrier": "market average", "certain_years": 0, "premium": 100_000}


def with_warnings(function, *files, **arguments):
    """Return the result, and the text of each warning. They must all be InputWarnings that point at the caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*files, **arguments)
    assert {(warning.category, warning.filename) for warning in caught} <= {(InputWarning, __file__)}
    return result, [str(warning.message) for warning in caught]


@pytest.fixture
def survey(samples):
    return samples["survey-quotes"], samples["treasury-yields"]


@pytest.fixture
def history(samples):
    return samples["made-up-quotes"], samples["made-up-yields"]


@pytest.fixture
def june(folder):
    june_2025.quotes().write_csv("quotes.csv")
    june_2025.treasury_yields().write_csv("yields.csv")
    return "quotes.csv", "yields.csv"


def test_the_surveys_curve_has_the_rates_of_a_separate_calculation_and_draws_no_warning(survey):
    curve, said = with_warnings(fit_curve, *survey, on=datetime(2011, 7, 1, 16))
    assert curve.rates == pytest.approx([0.0061, 0.0213, 0.0402, 0.0478], abs=0.00005)
    assert (curve.terms, curve.date, curve.basis, curve.made_up, said) == ((1, 5, 10, 30), DAY, "a2000", False, [])


def test_the_treasury_curve_gives_appendix_bs_case_2(survey):
    contract = {"form": "life", "payment": 1000, "frequency": 12, "first_payment_date": DAY, "sex": "F"}
    contract |= {"birth_date": later(DAY, -12 * 70), "certain_months": 120}
    values = income_value(frame(contract), on=DAY, curve=fit_curve(survey[1], on=DAY, method="treasury"))
    assert values["income_value"].item() == pytest.approx(172533.23, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        ({}, ()),
        ({"basis": "iam2012-basic"}, ("--basis", "iam2012-basic")),
        ({"basis": load_basis("iam2012,unisex_male_pct=40")}, ("--basis", "iam2012,unisex_male_pct=40")),
        ({"method": "duration"}, ("--method", "duration")),
        ({"method": "fixed-spread"}, ("--method", "fixed-spread")),
        ({"spread": 0.005}, ("--spread-pct", 0.5)),
        ({"spread": 0}, ("--spread-pct", 0)),
        ({"first_payment_months": 0}, ("--first-payment-months", 0)),
        ({"on": date(2025, 6, 30), "spread_days": 27}, ("--date", "2025-06-30", "--spread-days", 27)),
    ],
)
def test_the_curve_is_the_commands_to_the_last_bit_with_as_many_warnings(cli, june, arguments, flags):
    files = (f"{june[0]},{FACTS_2025},made_up=yes", june[1])
    printed = cli("curve", *files, "--date", JUNE, "--max-error-pct", 20, *flags, "-o", "curve.csv").err
    written = read_curve("curve.csv")
    curve, said = with_warnings(fit_curve, *files, **{"on": JUNE, "max_error_pct": 20} | arguments)
    for field in ("terms", "rates", "floor", "basis", "date", "made_up"):
        assert getattr(curve, field) == getattr(written, field)
    assert len(said) == len([line for line in printed.splitlines() if not line.startswith("wrote ")])


def test_facts_fill_in_a_table_and_the_warnings_name_arguments(june):
    with pytest.raises(FormatError, match="give `market`, `carrier`, `certain_years`, `premium`"):
        fit_curve(*june, on=JUNE)
    curve, said = with_warnings(fit_curve, *june, on=JUNE, **JUNE_FACTS)
    treasuries = fit_curve(june[1], on=JUNE, method="treasury")
    spreads = np.subtract(curve.rates, treasuries.rates)
    assert spreads == pytest.approx([0.0215, 0.0177, 0.0051, 0.0008], abs=0.00005)  # from a separate calculation
    assert "the curve: the market is thin: a cell is missing, or has fewer than twelve carriers" in said
    assert said[-1].endswith('basis="iam2012-basic" fits on it')


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_a_premium_is_a_number_whatever_the_files_decimal_mark(decimal):
    quotes = table([quote("market average", 10)]).drop("premium").with_columns(monthly_income=10)
    values = indices(quotes, premium=1500.125, options=ReadOptions(decimal=decimal))
    assert values["value_pct"].item() == pytest.approx(100 * 120 / 1500.125, abs=1e-6)


def test_an_earlier_days_curve_says_so(survey):
    curve, said = with_warnings(fit_curve, *survey, on=date(2011, 7, 4))
    assert curve.date == DAY
    assert said == ["the curve: this is the curve of 2011-07-01, the latest on or before 2011-07-04"]


def as_pandas(polars_frame):
    return pd.DataFrame(polars_frame.to_dict(as_series=False))


def as_objects(polars_frame):
    return pl.DataFrame([pl.Series(column.name, column.to_list(), pl.Object) for column in polars_frame])


@pytest.mark.parametrize("convert", [pl.DataFrame, as_pandas, as_objects])
def test_a_frame_stands_in_for_a_file(survey, june, convert):
    assert fit_curve(convert(survey_quotes()), convert(treasury_yields()), on=DAY) == fit_curve(*survey, on=DAY)
    wide = convert(june_2025.quotes())
    from_frame = with_warnings(fit_curve, wide, june[1], on=JUNE, **JUNE_FACTS)
    assert from_frame == with_warnings(fit_curve, *june, on=JUNE, **JUNE_FACTS)


def test_rows_that_are_left_out_are_named_and_counted_or_strictly_refused(cli, survey):
    faulty = table([quote("a", 600, age=200), quote("b", 7000, age=60), quote("c", 600, age=61)])
    faulty.write_csv("faulty.csv")
    cli("curve", *survey, "faulty.csv", "--date", DAY, status=3)
    for function, files in ((fit_curve, survey), (indices, [table(cell([640, 650, 660]))])):
        _, said = with_warnings(function, faulty, *files, on=DAY)
        assert said[0] == "files[0], line 1, age = '200': must be between 18 and 110"
        assert said[1].startswith("held back: b, US 2011-07-01, M 60")
        assert said[2:] == ["the result is made without what was rejected or held back (2 in all)"]
        with pytest.raises(StrictError, match="must be between 18 and 110"):
            function(faulty, *files, on=DAY, options=ReadOptions(strict=True))
    assert fit_curve(*survey, on=DAY, options=ReadOptions(strict=True)).date == DAY


def test_the_pay_papers_example():
    values, said = with_warnings(indices, pay_quotes())
    assert values.select("index", "value_pct").rows() == [
        ("pay-female-65", 6.372),
        ("pay-joint-70-65", pytest.approx(5.939, abs=0.0005)),
        ("pay-male-70", 8.148),
    ]
    assert said == []


def test_the_longevity_papers_example_and_any_two_ages():
    quotes = cell([678.216] * 3, age=66, certain_years=10) + cell([975.904] * 3, age=76, certain_years=0)
    (row,) = indices(table(quotes), ages=[66, 76]).select("index", "value_pct").rows()
    assert row == ("ily-male-66-76", pytest.approx(5.900, abs=0.001))


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        ({}, ()),
        ({"on": date(2011, 6, 22), "ages": (60, 70)}, ("--date", "2011-06-22", "--ages", 60, 70)),
        ({"pay_years": 10, "bond_years": (9, 25)}, ("--pay-years", 10, "--bond-years", 9, 25)),
        ({"weekly": True}, ("--weekly",)),
        ({"summary": True}, ("--summary",)),
        ({"regression": True}, ("--regression",)),
        ({"regression": True, "changes": "differences"}, ("--regression", "--changes", "differences")),
    ],
)
def test_the_indices_are_the_commands(cli, history, arguments, flags):
    cli("index", *history, *flags, "-o", "index.parquet")
    assert indices(*history, **arguments).equals(pl.read_parquet("index.parquet"))


@pytest.mark.parametrize(
    ("function", "files", "arguments", "cause"),
    [
        (fit_curve, [treasury_yields()], {"on": DAY}, 'add a quote table, or use method="treasury"'),
        (fit_curve, [survey_quotes()], {"on": DAY}, "no 1 or 5 or 10 or 30-year Treasury yield"),
        (fit_curve, [survey_quotes()], {"on": date(2011, 8, 1)}, "the last are of 2011-07-01, and `spread_days`"),
        (fit_curve, [survey_quotes(), treasury_yields()], {"on": DAY, "max_error_pct": 0.1}, "the limit of 0.1%"),
        (indices, [treasury_yields()], {}, "have no quotes that can be used"),
        (indices, [pay_quotes()], {"on": DAY}, "have no quotes of 2011-07-01"),
        (indices, [survey_quotes()], {}, "`pay_years` gives PAY on another guarantee"),
        (indices, [pay_quotes()], {"ages": (60, 80)}, "`ages`: the implied longevity yield needs"),
        (indices, [pay_quotes()], {"regression": True}, "needs five weeks in a row"),
    ],
)
def test_what_the_data_cannot_give_is_a_market_data_error_that_names_no_flag(function, files, arguments, cause):
    with pytest.raises(MarketDataError) as raised:
        function(*files, **arguments)
    message = str(raised.value)
    assert cause in message and "--" not in message and "incomevalue " not in message


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (fit_curve, {"on": "2011-07-01"}, "`on` must be a datetime.date"),
        (fit_curve, {"on": None}, "`on` must be a datetime.date"),
        (fit_curve, {"on": date.min}, "`on` must be between the years 1900 and 2250"),
        (fit_curve, {"basis": 2000}, "`basis` must be a name or a Basis"),
        (fit_curve, {"basis": "a3000"}, "is neither an XTbML file nor one of"),
        (fit_curve, {"method": "spline"}, "`method` must be one of 'variable-spread'"),
        (fit_curve, {"method": np.array([1, 2])}, "`method` must be one of"),
        (fit_curve, {"spread": "1%"}, "`spread` must be a number"),
        (fit_curve, {"spread": 0.01, "method": "duration"}, "a spread goes with the method fixed-spread"),
        (fit_curve, {"max_error_pct": float("nan")}, "`max_error_pct` must be a number"),
        (fit_curve, {"spread_days": 1.5}, "`spread_days` must be a whole number"),
        (fit_curve, {"spread_days": 367}, "`spread_days` must be from 0 to 366"),
        (fit_curve, {"options": {"dates": "mdy"}}, "`options` must be a ReadOptions"),
        (fit_curve, {"carrier": 7}, "`carrier` must be text"),
        (fit_curve, {"sex": "X"}, 'sex="X": '),
        (fit_curve, {"certain_years": True}, "`certain_years` must be a number"),
        (fit_curve, {"premium": [100_000]}, "`premium` must be a number"),
        (indices, {"ages": 70}, "`ages` must be a pair of numbers"),
        (indices, {"ages": (70, "80")}, "`ages[1]` must be a number"),
        (indices, {"ages": (80, 70)}, "`ages` must be from 18 to 110, with the younger first"),
        (indices, {"bond_years": (25, 9)}, "`bond_years` must be from 1 to 100, with the shorter first"),
        (indices, {"pay_years": -1}, "`pay_years` must be from 0 to 40"),
        (indices, {"weekly": "no"}, "`weekly` must be True or False"),
        (indices, {"summary": True, "regression": True}, "give `summary` or `regression`, not both"),
        (indices, {"changes": "differences"}, "`changes` goes with regression=True"),
        (indices, {"changes": "percent", "regression": True}, "`changes` must be one of 'logs', 'differences'"),
    ],
)
def test_a_wrong_argument_is_named(survey, function, arguments, message):
    with pytest.raises(ArgumentError) as raised:
        function(*survey, **{"on": DAY} | arguments)
    assert message in str(raised.value)


@pytest.mark.parametrize("function", [fit_curve, indices])
def test_what_is_no_market_file_is_refused(folder, survey, function):
    Path("notes.csv").write_text("a,b\n1,2\n")
    for files, kind, message in (
        ((), ArgumentError, "give at least one file"),
        ((list(survey),), ArgumentError, "give each file as an argument of its own"),
        ((survey[0], survey_quotes().lazy()), ArgumentError, "`files[1]` must be a path, or a polars or pandas"),
        (("absent.csv",), FormatError, "absent.csv: no such file"),
        (("",), FormatError, "not a regular file"),
        (("notes.csv",), FormatError, "notes.csv: not a market file"),
        ((pl.DataFrame({"a": [[1]]}),), FormatError, "files[0]: not a market file"),
        ((pl.DataFrame(),), FormatError, "files[0]: "),
        ((survey_quotes().clear(),), MarketDataError, "files[0]: has no quotes that can be used"),
    ):
        with pytest.raises(kind) as raised:
            function(*files, on=DAY)
        assert message in str(raised.value)
