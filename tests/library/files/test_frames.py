"""A frame goes through the checks that a file does. All contracts are made up."""

import re
import warnings
from dataclasses import replace
from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from incomevalue import InputError, ReadOptions, change_in_value, explain, income_value, read_feed
from incomevalue.actuarial.assumptions import Valuation
from incomevalue.book.values import value_feed
from incomevalue.files.bases import load_basis
from incomevalue.files.feeds.read import open_feed
from incomevalue.files.source import Source
from tests.contracts import CPI, CURVE, DIED, EXPECTED, JOINT, LIFE, ON, WORKED, frame
from tests.reference import reference_value

NAMED = replace(CURVE, basis="a2000")
MARKET = {"on": ON, "curve": NAMED, "cpi": CPI}
pytestmark = pytest.mark.filterwarnings("error")


def outcomes(contracts, **more):
    valued = income_value(contracts, **MARKET, keep_rejects=True, **more)
    return [row["reason"] or row["income_value"] for row in valued.iter_rows(named=True)]


def change(old, new, **more):
    return change_in_value(old, new, old_date=ON, new_date=ON, old_curve=NAMED, new_curve=NAMED, **more)


#: Each public function that takes a frame, as a function from one contract to its value.
VALUERS = {
    "income_value": lambda one, **more: income_value(one, **MARKET, **more)["income_value"].item(),
    "explain": lambda one, **more: round(explain(one, **MARKET, **more)["present_value"].sum(), 2),
    "the old side": lambda one, **more: change(one, frame(LIFE | {"contract_id": "a"}), **more)["opening"].item(),
    "the new side": lambda one, **more: change(frame(LIFE | {"contract_id": "a"}), one, **more)["closing"].item(),
}


@pytest.fixture(params=VALUERS)
def worth(request):
    return lambda terms, **more: VALUERS[request.param](frame({"contract_id": "a"} | LIFE | terms), **more)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"date_of_death": DIED}, 0),
        ({"COLA_pct": 3}, EXPECTED["compound"]),
        ({"cola": {"pct": 3}}, EXPECTED["compound"]),
        ({"Certain Years": 10}, EXPECTED["ten-certain"]),
        ({"death_date": date(9999, 12, 31), "last_payment_date": date(1900, 1, 1)}, EXPECTED["life"]),
        ({"death_date": datetime(1899, 12, 30), "cola_pct": float("nan")}, EXPECTED["life"]),
    ],
)
def test_a_term_is_understood_as_in_a_file(worth, terms, expected):
    assert worth(terms) == expected


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"cola_pct": 0.03}, "row 1 .a., cola_pct = '0.03': looks like a fraction"),
        ({"air_pct": 0}, "looks like a fraction or a filler"),
        ({"refund": "cash", "premium": 2e5, "paid_to_date": "-"}, "could mean zero or the default"),
        ({"status": "deceased"}, "needs a date of death"),
        ({"death_date": None, "dod": DIED}, "'death_date' and 'dod' both mean death_date"),
        ({"Gender": "F"}, "'sex' and 'Gender' both mean sex"),
    ],
)
def test_what_stops_a_files_row_stops_a_frames(worth, terms, message):
    with pytest.raises(InputError, match=message):
        worth(terms)


@pytest.mark.parametrize("terms", [{"Date Deceased": DIED}, {"escalation": 3}, {"is_dead": True}])
def test_a_column_that_states_a_term_that_we_cannot_read_stops_its_row(worth, terms):
    with pytest.warns(UserWarning, match="not used"), pytest.raises(InputError, match="which the value depends on"):
        worth(terms)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"region": "west"}, "columns that are not used: 'region'; rename"),
        ({"gender": "male"}, "columns that are not used: 'gender .repeated.'"),
        ({"status": "pending"}, "status = 'pending'"),
    ],
)
def test_a_warning_points_at_the_caller_and_strict_makes_it_a_refusal(worth, terms, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert worth(terms) == EXPECTED["life"]
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(InputError, match=message):
        worth(terms, strict=True)


def test_a_payment_in_cents_draws_a_warning(worth):
    with pytest.warns(UserWarning, match="from row 1, a year's payments are over 3 times the premium"):
        worth({"premium": 1500})


def test_ids_and_parties_are_only_labels():
    assert outcomes(frame(LIFE), strict=True) == [EXPECTED["life"]]
    labelled = frame(*(LIFE | {"Contract Number": id, "carrier": "Made-up Life"} for id in ("x" * 36, None)))
    valued = income_value(labelled, **MARKET, strict=True)
    assert valued.select("contract_id", "income_value").rows() == [
        ("x" * 36, EXPECTED["life"]),
        (None, EXPECTED["life"]),
    ]


def test_ids_come_back_in_their_own_type():
    ids = pl.Series("contract_id", [b"made-up"])
    assert income_value(frame(LIFE).with_columns(ids), **MARKET)["contract_id"].to_list() == [b"made-up"]


def test_rows_that_repeat_an_id_are_each_valued_unless_strict():
    cases = frame(LIFE, JOINT, LIFE).with_columns(contract_id=pl.Series([7, 7, 8]))
    with pytest.warns(UserWarning, match=r"2 rows share a contract_id with another, such as row 1 \(7\)"):
        assert outcomes(cases) == [EXPECTED["life"], EXPECTED["joint"], EXPECTED["life"]]
    twice = "contract_id is on lines 1, 2; keep one row for each contract"
    assert outcomes(cases, strict=True) == [twice, twice, EXPECTED["life"]]


def test_a_death_on_one_stream_only_rejects_the_contract():
    streams = frame(LIFE | {"stream": 1, "death_date": DIED}, LIFE | {"stream": 2}).with_columns(contract_id=7)
    assert ["disagree on birth_date or sex or death_date" in reason for reason in outcomes(streams)] == [True, True]


def test_what_read_feed_gives_is_valued_without_a_word(tmp_path):
    small = [{"cola_pct": "0.05%"}, {"air_pct": "0%"}, {"cola_pct": "3"}, {"status": "Surrendered"}]
    rows = [LIFE | {"contract_id": n, "last_name": "Made-up", "tax_status": "IRA"} | one for n, one in enumerate(small)]
    frame(*rows).write_csv(tmp_path / "feed.csv")
    contracts = read_feed(tmp_path / "feed.csv", on=ON, strict=True).contracts
    points = list(zip(CURVE.terms, CURVE.rates, strict=True))
    expected = [reference_value(LIFE | terms, ON, points, CPI)[0] for terms in ({"cola_pct": 0.05}, {"air_pct": 0.0})]
    found = outcomes(contracts, strict=True)
    assert found[:2] == pytest.approx(expected, abs=0.0051) and found[2:] == [EXPECTED["compound"], None]
    assert "looks like a fraction" in outcomes(contracts[0].with_columns(cola_pct=0.03))[0]


def test_what_is_not_a_frame_is_refused():
    with pytest.raises(InputError, match="must be a polars or pandas DataFrame, and is of the type LazyFrame"):
        income_value(frame(LIFE).lazy(), **MARKET)


#: What a cell may be changed to. Each list is of one type, as a frame's column is.
ODD_CELLS = [
    ("death_date", [DIED, date(9999, 12, 31), date(1900, 1, 1), date(1899, 12, 30), date(1902, 1, 1), date(25, 1, 1)]),
    ("birth_date", [date(1899, 12, 31), date(2012, 1, 1), date(1901, 1, 1), None]),
    ("first_payment_date", [date(1960, 7, 25), date(2095, 1, 1), date(2999, 12, 31)]),
    ("cola_pct", [0.03, 0.1, 0.11, 0.0, 2 / 3, float("nan"), 40.0]),
    ("survivor_pct", [0.5, 1.0, 200 / 3]),
    ("air_pct", [0.0, 0.035, 4.0]),
    ("payment", [1234.567, 100000.0, float("inf"), float("nan"), -1.0]),
    ("premium", [900.0, 0.0]),
    ("frequency", [3, 2**40]),
    ("certain_years", [10.0, 0.3, 120.0]),
    ("form", ["Life Only", "perpetual", " life", ""]),
    ("sex", ["female", "U", "n/a"]),
    ("status", ["Active", "terminated", "Lapsed", "deceased", "pending"]),
    ("tax_status", ["structured settlement", "NQ", "keogh"]),
    ("deferral_death_benefit", ["-", "$9,000"]),
    ("deferred", [True, False]),
    ("Date Deceased", [DIED, date(9999, 12, 31)]),
    ("Escalation", [0, 3]),
    ("Notes", ["call back"]),
]
SYNONYMS = {"death_date": "Date of Death", "birth_date": "DOB", "sex": "Gender", "cola_pct": "COLA (%)"}


@st.composite
def tables(draw):
    rows = draw(st.lists(st.sampled_from([terms for terms, _ in WORKED.values()]), min_size=1, max_size=4))
    rows = [{"contract_id": f"c{number}"} | row for number, row in enumerate(rows)]
    for name, cells in draw(st.lists(st.sampled_from(ODD_CELLS), max_size=4)):
        draw(st.sampled_from(rows))[name] = draw(st.sampled_from(cells))
    if draw(st.integers(0, 4)) == 0:
        rows = [row | {"contract_id": "c", "stream": str(number)} for number, row in enumerate(rows)]
    table = frame(*rows)
    as_text = draw(st.sets(st.sampled_from(table.columns), max_size=3))
    table = table.with_columns(pl.col(name).cast(pl.String) for name in as_text)
    spell = draw(st.sampled_from([str, str.upper, lambda name: SYNONYMS.get(name, name.replace("_", " "))]))
    return table.rename(spell)


def in_common(message):
    """Without the name of the place and the advice on a column, which are all that should differ."""
    message = re.sub(r"the frame|feed\.\w+", "it", message)
    message = re.sub(r"(describe the file in a layout|rename a column).*", "", message)
    return re.sub(r"\bline(?=s? \d)", "row", message)


def of_the_file(path, strict, first_line):
    def renumbered(message):
        def row(found):
            return re.sub(r"\d+", lambda number: str(int(number[0]) - first_line + 1), found[0])

        return in_common(re.sub(r"\blines? \d+(, \d+)*", row, message))

    try:
        feed = open_feed(Source.at(path), ReadOptions(strict=strict), ON)
        valued, rejects = value_feed(feed, Valuation(ON, NAMED, load_basis(), CPI))
    except InputError as error:
        return renumbered(str(error))
    values = dict(valued.drop_nulls("income_value").select("contract_id", "income_value").rows())
    reasons = {line - first_line + 1: renumbered(f"{column} {why}") for line, _, column, _, why, _ in rejects.rows()}
    return values, reasons, [renumbered(warning) for warning in feed.warnings]


def of_the_frame(table, strict):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            valued = income_value(table, **MARKET, keep_rejects=True, strict=strict)
        except InputError as error:
            return in_common(str(error))
    totals = valued.drop_nulls("income_value").group_by("contract_id").agg(pl.col("income_value").sum().round(2))
    reasons = {row: in_common(reason) for row, reason in enumerate(valued["reason"], 1) if reason}
    return dict(totals.rows()), reasons, [in_common(str(warning.message)) for warning in caught]


@settings(max_examples=120)
@given(table=tables(), strict=st.booleans(), as_csv=st.booleans())
def test_a_frame_and_its_file_give_the_same_values_rejects_and_warnings(tmp_path, table, strict, as_csv):
    if as_csv:
        table.write_csv(path := tmp_path / "feed.csv")
    else:
        table.write_parquet(path := tmp_path / "feed.parquet")
    assert of_the_frame(table, strict) == of_the_file(path, strict, first_line=2 if as_csv else 1)
