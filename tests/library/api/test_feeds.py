"""A carrier's job from Python: reading any feed, and writing its files. All contracts are made up."""

import pickle
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

import incomevalue as iv
from tests.contracts import CPI, CURVE, EXPECTED, ON, worked_feed

MARKET = {"on": ON, "curve": replace(CURVE, basis="a2000"), "cpi": CPI}
NAME = "4001-0015-20260228.pvf"
pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("folder")]


def records(path):
    """All but the first, which has a random id."""
    return Path(path).read_text().splitlines()[1:]


def values_of(contracts):
    return dict(iv.income_value(contracts, **MARKET).select("contract_id", "income_value").rows())


@pytest.mark.parametrize("given", ["frame", "path", "what read_feed gives"])
def test_write_pvf_writes_what_the_command_does(write, given):
    book = worked_feed().with_columns(first_name=pl.lit("Ann"), account_id=pl.lit("0042"))
    expected = write(book)[NAME][1:]
    contracts = {"frame": book, "path": "feed", "what read_feed gives": iv.read_feed("feed", on=ON).contracts}[given]
    written = iv.write_pvf(contracts, **MARKET, folder="ours")
    total = pytest.approx(sum(EXPECTED.values()), abs=0.001)
    assert written.rows() == [(f"ours/{NAME}", "4001", "0015", len(EXPECTED), total, False)]
    assert records(f"ours/{NAME}") == expected
    assert [path.name for path in Path("ours").iterdir()] == [NAME]


def test_a_reject_stops_every_file_unless_the_caller_says_otherwise():
    book = worked_feed().with_columns(payment=pl.when(contract_id="joint").then(-1.0).otherwise("payment"))
    with pytest.raises(iv.RejectedError, match=r"none is written:\nrow 8 \(joint\), payment") as raised:
        iv.write_pvf(book, **MARKET, folder="out")
    assert not list(Path("out").iterdir())
    rejects = pickle.loads(pickle.dumps(raised.value)).rejects
    assert rejects.select("line", "contract_id", "column").rows() == [(8, "joint", "payment")]

    with pytest.warns(iv.InputWarning, match="1 contracts are rejected.* out/4001-20260228.rejects.csv"):
        written = iv.write_pvf(book, **MARKET, folder="out", keep_rejects=True)
    assert written["contracts"].item() == len(EXPECTED) - 1
    iv.write_pvf(worked_feed().drop("carrier"), **MARKET, folder="out", carrier=4002)
    assert pl.read_csv("out/4001-20260228.rejects.csv")["contract_id"].to_list() == ["joint"]
    iv.write_pvf(worked_feed(), **MARKET, folder="out")
    assert not list(Path("out").glob("*.csv"))


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"contract_id": pl.lit("x" * 31)}, "does_not_fit_pvf"),
        ({"contract_id": pl.lit("same")}, "duplicate"),
        ({"distributor": pl.lit("Acme")}, "unreadable"),
        ({"distributor": None}, "missing"),
        ({"carrier": pl.lit("4002")}, "party_not_allowed"),
        ({"cola_pct": 0.03}, "implausible"),
        ({"birth_date": date(1890, 1, 1)}, "too_old"),
    ],
)
def test_a_frame_gets_every_check_of_a_file_before_it_goes_out(change, code):
    with pytest.raises(iv.RejectedError) as raised:
        iv.write_pvf(worked_feed()[:2].with_columns(**change), **MARKET, folder="out", carrier="4001")
    assert raised.value.rejects["code"].to_list() == [code, code]


def test_a_pnf_leaves_out_what_was_sent():
    sent = iv.write_pvf(worked_feed()[2:], **MARKET, folder="before")
    written = iv.write_pvf(worked_feed(), **MARKET, folder="out", kind="pnf", since=sent["path"])
    assert written["income_value"].item() == pytest.approx(EXPECTED["life"] + EXPECTED["due-today"], abs=0.001)


def test_a_made_up_curve_or_a_future_date_is_pointed_out():
    with pytest.warns(iv.InputWarning, match="is made up"):
        written = iv.write_pvf(worked_feed(), **MARKET | {"curve": replace(MARKET["curve"], made_up=True)}, folder="a")
    assert written["test"].item()
    with pytest.raises(iv.StrictError, match=r"^the valuation date .* has not come yet"):
        iv.write_pvf(worked_feed(), **MARKET | {"on": date.today() + timedelta(2)}, folder="b", strict=True)


def test_read_feed_takes_a_pvf():
    iv.write_pvf(worked_feed().with_columns(last_name=pl.lit("Made-up")), **MARKET, folder="out", test=True)
    feed = iv.read_feed(f"out/{NAME}", on=ON)
    assert feed.rejects.is_empty() and values_of(feed.contracts) == EXPECTED
    assert feed.contracts.select("from_pvf", "last_name").row(0) == ("test", "Made-up")


def test_rows_from_a_pvf_never_become_one_again_even_by_way_of_a_file(cli, valuing):
    """They would lose the test mark, and each payout would count the contract's premium."""
    iv.write_pvf(two_payouts().with_columns(premium=50000.0), **MARKET, folder="out", test=True)
    contracts = iv.read_feed(f"out/{NAME}", on=ON).contracts
    contracts.write_csv("saved.csv")
    for given in (contracts, "saved.csv"):
        with pytest.raises(iv.FormatError, match="give the PVF itself"):
            iv.write_pvf(given, **MARKET, folder="again")
    assert "give the PVF itself" in cli("pvf", "write", "saved.csv", *valuing, "-o", "again", status=1).err
    assert iv.write_pvf(f"out/{NAME}", **MARKET, folder="again")["test"].item()


def two_payouts():
    return worked_feed()[:2].with_columns(contract_id=pl.lit("both"), stream=pl.Series(["a", "b"]))


def test_explain_takes_a_contract_with_several_payouts():
    by_stream = iv.explain(two_payouts(), **MARKET).group_by("stream").agg(pl.sum("present_value").round(2))
    assert dict(by_stream.rows()) == {"a": EXPECTED["life"], "b": EXPECTED["due-today"]}
    with pytest.raises(iv.ArgumentError, match="was given 2"):
        iv.explain(two_payouts().with_columns(contract_id="stream"), **MARKET)
    with pytest.raises(iv.RejectedError, match="disagree"):
        iv.explain(two_payouts().with_columns(sex=pl.Series(["M", "F"])), **MARKET)


def change(old, new):
    curve = MARKET["curve"]
    return iv.change_in_value(
        old, new, old_date=ON, new_date=ON, old_curve=curve, new_curve=curve, old_cpi=CPI, new_cpi=CPI
    )


def test_a_contract_is_matched_however_its_id_and_carrier_are_held():
    one = worked_feed()[:1]
    old = one.with_columns(contract_id=pl.lit("7"), carrier=pl.lit("0015"))
    for number in (int, float):
        moved = change(old, one.with_columns(contract_id=number(7), carrier=number(15)))
        assert moved.select("contract_id", "opening", "closing").rows() == [("7", EXPECTED["life"], EXPECTED["life"])]


def test_an_id_that_became_a_float_goes_out_whole_or_not_at_all():
    one = worked_feed()[:1]
    iv.write_pvf(one.with_columns(contract_id=12.0, advisor_id=77.0), **MARKET, folder="out")
    assert iv.read_pvf("out").select("contract_id", "advisor_id").row(0) == ("12", "77")
    rounded = one.with_columns(account_id=pl.lit(987654321, pl.Float32))
    rounded.write_parquet("rounded.parquet")
    for given in (rounded, "rounded.parquet"):
        with pytest.raises(iv.RejectedError, match="rounded number"):
            iv.write_pvf(given, **MARKET, folder="other")


def test_a_contract_with_no_payout_record_is_counted_as_the_command_counts_it(lines):
    kept = [line for line in lines if not (line[1:5] == "1311" and line[5:35].strip() == "life")]
    assert len(kept) == len(lines) - 1
    kept[0] = kept[0].replace(f"{len(lines):012}", f"{len(kept):012}")
    Path("theirs.pvf").write_text("\n".join(kept) + "\n")
    contracts = iv.read_feed("theirs.pvf", on=ON).contracts
    assert values_of(contracts) == EXPECTED | {"life": None}
    assert iv.income_value(contracts, **MARKET)["status"][0] == "no payout"
    with pytest.warns(iv.InputWarning, match="1 contracts have no payout record in the new frame"):
        assert change(worked_feed(), contracts)["gone"].sum() == -EXPECTED["life"]
    with pytest.warns(iv.InputWarning, match="no record 13-11"):
        assert iv.write_pvf("theirs.pvf", **MARKET, folder="again")["contracts"].item() == len(EXPECTED)
