"""A new field or record needs only its line in the table of layouts, and its codes in the profile."""

import json
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from tests.contracts import EXPECTED, LIFE, frame
from tests.library.copied_package import CopiedPackage
from tests.library.pvf.records import at, edited, find, joined

#: The new fields need feed columns to carry. These are added in memory, because any edit in `actuarial/` would make
#: the engine compile again.
WITH_NEW_COLUMNS = """
from incomevalue.actuarial import contracts
from incomevalue.columns import Column

contracts.COLUMNS += (
    Column("group_number", "id"),
    Column("share_class", "choice", choices=("advisory", "bonus")),
    Column("mva", "flag"),
    Column("surrender_value", "money"),
    Column("signed_date", "date"),
    Column("middle_name", "text"),
    Column("joint_middle_name", "text"),
    Column("exclusion", "money"),
    Column("feature_name", "text"),
    Column("feature_start", "date"),
    Column("feature_fee", "money"),
    Column("feature_pct", "percent"),
)
contracts.BY_NAME.update({column.name: column for column in contracts.COLUMNS})
"""
#: Runs each command that it is given, and prints what each said. `feed FILE` saves a PVF's rows as a feed.
RUN_COMMANDS = """
import contextlib, io, json, sys
from pathlib import Path

import polars as pl

from incomevalue.files.source import Source
from incomevalue.pvf.feed import open_pvf
from incomevalue.pvf.profile import load_profile
from incomevalue_cli.main import main

outputs = []
for command in json.loads(sys.argv[1]):
    output = io.StringIO()
    if command[0] == "feed":
        source = Source.at(Path(command[1]))
        feed = open_pvf(source, load_profile(), keep_records=False, strict=False, with_names=True)
        pl.concat(chunk.rows for chunk in feed.chunks).write_parquet("feed.parquet")
    else:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output), contextlib.suppress(SystemExit):
            main(command)
    outputs.append(" ".join(output.getvalue().split()))
print(json.dumps(outputs))
"""
NEW_VALUES = {
    "group_number": "G-77",
    "share_class": "bonus",
    "mva": True,
    "surrender_value": 1234.56,
    "signed_date": date(2020, 1, 31),
    "middle_name": "Q",
    "exclusion": 77.25,
    "feature_name": "RIDER",
    "feature_start": date(2021, 6, 30),
    "feature_fee": 12.5,
    "feature_pct": 4.25,
}
PLAIN = LIFE | {"carrier": "4001", "distributor": "0015"}
FILE = "out/4001-0015-20260228.pvf"


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """A copy of the library, with a field of each kind added to its table."""
    package = CopiedPackage(tmp_path_factory.mktemp("package"))
    additions = {
        '    "Contract",\n': """
            Field("group_number", 69, 30, from_feed=True),
            Field("mva", 198, 1, from_feed=True, codes="mva", optional=True),
            Field("share_class", 199, 2, from_feed=True, codes="share_class"),
        """,
        '        "deferral_death_benefit",\n': '"surrender_value",',
        '"as_of", "death_date", "joint_death_date"': ', "signed_date"',
        '    "Contract party",\n': 'Field("middle_name", 96, 25, from_feed=True, is_name=True),',
        '    "Contract annuitization",\n': 'Field("exclusion", 109, 16, "amount", from_feed=True),',
        "CONTRACT_RECORDS = (CONTRACT, VALUES, AGENT, DATES, PARTY, PAYOUT": """,
            _contract_record(
                "15",
                "Contract service feature",
                Field("feature_start", 93, 8, "date", from_feed=True),
                Field("feature_fee", 111, 6, "amount", from_feed=True),
                Field("feature_pct", 125, 10, "fraction", from_feed=True),
                Field("feature_name", 135, 35, from_feed=True),
            )
        """,
        "DETAIL_COLUMNS = (": "".join(f'"{column}", ' for column in NEW_VALUES),
    }
    for anchor, text in additions.items():
        package.insert_after("pvf/record_layouts.py", anchor, text)
    package.insert_after("pvf/profile.toml", "[value_qualifier]\n", 'SV = "surrender_value"\n')
    package.insert_after("pvf/profile.toml", "[date_qualifier]\n", 'SGN = "signed_date"\n')
    new_lists = '[share_class]\nAD = "advisory"\nBO = "bonus"\n[mva]\nY = "yes"\nN = "no"\n'
    package.insert_after("pvf/profile.toml", "format_version = 1\n", new_lists)
    return package


@pytest.fixture
def run(package, folder):
    """Run commands on the copy, in one process, and return what each of them said."""

    def run(*commands):
        process = package.run(WITH_NEW_COLUMNS + RUN_COMMANDS, json.dumps(commands, default=str))
        assert process.returncode == 0, process.stderr
        return json.loads(process.stdout)

    return run


def write_feed(**contracts):
    frame(*({"contract_id": name} | PLAIN | values for name, values in contracts.items())).write_csv("feed.csv")


def reasons(path):
    rejects = pl.read_csv(path, infer_schema=False)
    return {
        contract: (column, reason) for contract, column, reason in rejects["contract_id", "column", "reason"].rows()
    }


def test_new_fields_are_written_read_back_and_checked(run, valuing):
    write_feed(full=NEW_VALUES | {"middle_name": "Q\u0301"}, bare={})
    _, _, _, checked = run(
        ["pvf", "write", "feed.csv", *valuing, "-o", "out"],
        ["pvf", "read", FILE, "-o", "read.parquet"],
        ["feed", FILE],
        ["pvf", "check", FILE, "--strict"],
    )
    lines = Path(FILE).read_text().splitlines()
    contract, amounts, dates, party, payout, feature = lines[2:8]
    assert (at(contract, 69, 73), at(contract, 198, 200)) == ("G-77 ", "YBO")
    assert (at(amounts, 56, 74), at(dates, 48, 58)) == ("0000000000123456SV ", "20200131SGN")
    assert (at(party, 96, 97), at(payout, 109, 124)) == ("Q ", "0000000000007725")
    assert (at(feature, 1, 10), at(feature, 93, 100)) == ("C1315full ", "20210630")
    assert (at(feature, 111, 116), at(feature, 125, 140)) == ("001250", "0042500000RIDER ")
    assert [at(line, 4, 5) for line in lines[8:]] == ["01", "02", "06", "09", "11"]
    for read_back in (pl.read_parquet("read.parquet"), pl.read_parquet("feed.parquet")):
        assert read_back.select(*NEW_VALUES).to_dicts() == [NEW_VALUES, dict.fromkeys(NEW_VALUES)]
    assert pl.read_parquet("read.parquet")["income_value"].to_list() == [EXPECTED["life"]] * 2
    assert "no problems" in checked

    Path("bad-date.pvf").write_bytes(joined(edited(lines, "1315", "full", 93, "20210631")))
    Path("bad-code.pvf").write_bytes(joined(edited(lines, "1301", "full", 198, "?ZZ")))
    checked, read, _, _, _ = run(
        ["pvf", "check", "bad-date.pvf"],
        ["pvf", "read", "bad-date.pvf"],
        ["pvf", "read", "bad-code.pvf", "-o", "read.parquet"],
        ["pvf", "write", "bad-date.pvf", *valuing, "-o", "again"],
        ["pvf", "write", "bad-code.pvf", *valuing, "-o", "again"],
    )
    assert "line 8, position 93-100: feature_start is '20210631', not a date" in checked
    assert "line 8, position 93-100: the feature_start cannot be read, so is left empty" in read
    assert pl.read_parquet("read.parquet")["share_class", "mva"].row(0) == ("code ZZ", None)
    assert reasons("again/bad-date.rejects.csv") == {
        "full": ("feature_start", "cannot be read, on line 8 at position 93-100")
    }
    assert reasons("again/bad-code.rejects.csv") == {
        "full": ("share_class", 'is not a code we know: add ZZ = "its meaning" under [share_class] in the profile')
    }


def test_what_does_not_fit_a_new_field_or_lacks_its_code_is_rejected_or_named(run, valuing):
    write_feed(
        fits={"feature_fee": 9999.99, "share_class": "advisory", "mva": False, "middle_name": "x" * 26},
        long={"group_number": "G" * 31},
        accent={"feature_name": "É"},
        large={"feature_fee": 10000.0},
        negative={"surrender_value": -1.0},
        fraction={"exclusion": 0.125},
        percent={"feature_pct": 1000.0},
        uncoded={"share_class": "bonus"},
    )
    Path("firm.toml").write_text('share_class = { A = "advisory" }\nmva = { 1 = "yes" }')
    (output,) = run(["pvf", "write", "feed.csv", *valuing, "--profile", "firm.toml", "-o", "out"])
    assert reasons("out/feed.rejects.csv") == {
        "long": ("group_number", "is longer than 30 characters"),
        "accent": ("feature_name", "has a character that a PVF cannot hold"),
        "large": ("feature_fee", "is negative or too large for a PVF"),
        "negative": ("surrender_value", "is negative or too large for a PVF"),
        "fraction": ("exclusion", "has a part of a cent, which a PVF cannot hold"),
        "percent": ("feature_pct", "is negative or too large for a PVF"),
        "uncoded": ("share_class", "has no code under [share_class] in the profile"),
    }
    assert "no code for 'no' under [mva]" in output
    assert "line 2, middle_name: a PVF cannot hold" in output
    lines = Path(FILE).read_text().splitlines()
    assert at(lines[find(lines, "1301", "fits")], 198, 200) == " A "
    assert at(lines[find(lines, "1315", "fits")], 111, 116) == "999999"


def test_a_contracts_new_amounts_are_the_sums_over_its_payouts(run, valuing):
    amounts = {"surrender_value": 10.0, "feature_fee": 1.5, "exclusion": 3.0}
    frame(*({"contract_id": "A", "stream": n} | PLAIN | amounts for n in (1, 2))).write_csv("feed.csv")
    run(["pvf", "write", "feed.csv", *valuing, "-o", "out"], ["pvf", "read", FILE, "-o", "read.parquet"])
    assert pl.read_parquet("read.parquet").select(*amounts).rows() == [(20.0, 3.0, 6.0)]


def test_a_choice_with_no_code_in_our_profile_stops_the_writer_from_loading(package, folder):
    script = WITH_NEW_COLUMNS.replace('"bonus"', '"bonus", "level"') + "import incomevalue.pvf.write"
    assert "profile.toml has no code under [share_class] for: level" in package.run(script).stderr
