"""A broker-dealer's job from Python: each function gives what its command writes."""

import pickle
import re
import warnings
from datetime import date, datetime
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from incomevalue import (
    ArgumentError,
    Curve,
    FormatError,
    InputError,
    InputWarning,
    MarketDataError,
    RejectedError,
    check_pvf,
    load_basis,
    read_pvf,
    report,
    statements,
)
from tests.broker import HIGHER, LATER, worth
from tests.contracts import JOINT, LIFE, ON, POINTS, REFUND
from tests.library.pvf.records import edited, find, joined

pytestmark = pytest.mark.filterwarnings("ignore::incomevalue.InputWarning")

CLIENT = {"last_name": "MADE-UP", "account_id": "A1", "advisor_id": "R1"}
BEFORE = {
    "stays": REFUND | CLIENT,
    "cpi": LIFE | CLIENT | {"cola_type": "cpi", "account_id": "A2"},
    "goes": JOINT | CLIENT | {"account_id": "A3"},
}
AFTER = {"stays": BEFORE["stays"], "cpi": BEFORE["cpi"], "comes": LIFE}
#: Each keyword argument that the two reports share, and the same as a command's options.
SHARED = {
    "on": (date(2026, 4, 20), "--date", "2026-04-20"),
    "start": (date(2026, 3, 1), "--from", "2026-03-01"),
    "curves": ("curves", "--curves", "curves"),
    "basis": (load_basis("iam2012"), "--basis", "iam2012"),
    "floor": (0.05, "--floor-pct", 5),
    "cpi": (0.03, "--cpi-pct", 3),
    "old_cpi": (0.02, "--from-cpi-pct", 2),
    "disclosure": ("ours.txt", "--disclosure", "ours.txt"),
}
ARGUMENTS = {name: value for name, (value, _, _) in SHARED.items()}
OPTIONS = [word for _, *words in SHARED.values() for word in words]


@pytest.fixture
def files(broker):
    Path("ours.txt").write_text("Our own words.\n\nAnd more.")
    return broker.gets(BEFORE), broker.gets(AFTER, LATER)


def edit(path, kind, contract, position, text):
    """Change a record in a file, and return its line."""
    lines = path.read_text().splitlines()
    path.write_bytes(joined(edited(lines, kind, contract, position, text)))
    return find(lines, kind, contract) + 1


def with_warnings(function, *arguments, **keywords):
    """Return the result and its warnings, each of which must be an InputWarning that points at the call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **keywords)
    assert {(warning.category, warning.filename) for warning in caught} <= {(InputWarning, __file__)}
    return result, [str(warning.message) for warning in caught]


def printed_warnings(result):
    return re.findall("^(?:note|warning): (.*)", result.err, re.MULTILINE)


def dated_curve(points, day):
    return Curve(*zip(*points, strict=True), basis="a2000", date=day)


def test_read_pvf_gives_the_commands_frame_and_warnings(cli, files):
    Path("in/notes.txt").write_text("hello")
    late = date(2026, 6, 1)
    for paths, on, count in (([files[0]], None, 0), (["in"], None, 1), (files, ON, 0), (["in"], late, 2)):
        printed = cli("pvf", "read", *paths, *(["--date", on] if on else []), "-o", "read.parquet")
        contracts, messages = with_warnings(read_pvf, paths, on=on)
        assert contracts.equals(pl.read_parquet("read.parquet"))
        assert messages == printed_warnings(printed) and len(messages) == count
    values = dict(read_pvf("in", on=datetime(2026, 3, 1, 12)).select("contract_id", "income_value").rows())
    assert (values["stays"], values["goes"]) == (worth(REFUND), worth(JOINT))


def test_a_contract_that_nscc_rejected_cannot_be_missed(files):
    line = edit(files[1], "1301", "stays", 289, "101205")
    for function, paths, keywords in (
        (read_pvf, files[1], {}),
        (read_pvf, "in", {}),
        (report, "in", {}),
        (statements, "in", {"folder": "pages"}),
    ):
        with pytest.raises(RejectedError, match=r"(?s)1 contracts are not counted.*stays.*keep_rejects") as raised:
            function(paths, **keywords)
        assert not Path("pages").exists()
        assert pickle.loads(pickle.dumps(raised.value)).rejects.to_dicts() == [
            {
                "line": line,
                "contract_id": "stays",
                "column": "reject_code",
                "value": "101205",
                "reason": "NSCC has rejected the contract stays, with the code 101205",
                "code": "rejected_by_nscc",
                "file": files[1].name,
                "carrier": "4001",
                "distributor": "0015",
            }
        ]
        with pytest.warns(InputWarning, match="1 contracts are not counted"):
            function(paths, **keywords, keep_rejects=True)
    assert read_pvf("in", keep_rejects=True)["contract_id"].to_list() == ["comes", "cpi"]
    assert report("in", keep_rejects=True).rejects["contract_id"].to_list() == ["stays"]
    assert report("in", on=ON).rejects.is_empty()


def test_a_damaged_file_is_read_only_alone_and_only_if_that_is_allowed(cli, files):
    lines = files[0].read_text().splitlines()
    files[0].write_bytes(joined(lines[: find(lines, "1301", read_pvf(files[0])["contract_id"][-1])]))
    with pytest.raises(FormatError, match=r"(?s)cut short.*allow_damaged"):
        read_pvf(files[0], keep_rejects=True)
    cli("pvf", "read", files[0], "-o", "read.parquet", status=3)
    with pytest.warns(InputWarning, match="is damaged"):
        contracts = read_pvf(files[0], allow_damaged=True)
    assert contracts.height == 2 and contracts.equals(pl.read_parquet("read.parquet"))
    for function, keywords in ((read_pvf, {"allow_damaged": True}), (report, {"keep_rejects": True})):
        with pytest.raises(FormatError, match="cut short"):
            function("in", **keywords)


def test_check_pvf_gives_each_line_and_position_and_tells_problems_from_warnings(cli, files):
    sound = check_pvf("in")
    assert sound.is_empty() and sound.columns == ["file", "line", "position", "severity", "message"]
    bad_value = edit(files[0], "1302", "stays", 36, "X")
    odd_code = edit(files[0], "1302", "goes", 52, "ZZZ")
    findings = check_pvf(files[0])
    assert set(findings.select("line", "position", "severity").rows()) == {
        (bad_value, "36-51", "problem"),
        (odd_code, "52-54", "warning"),
    }
    printed = cli("pvf", "check", files[0], status=1).out.splitlines()[:-1]
    assert set(printed) == {
        ("warning: " if severity == "warning" else "") + f"{file}, line {line}, position {position}: {message}"
        for file, line, position, severity, message in findings.rows()
    }
    assert check_pvf(files[0], strict=True)["severity"].to_list() == ["problem", "problem"]


def test_check_pvf_lists_a_file_that_cannot_be_read_and_warns_of_one_that_it_skips(files):
    Path("in/notes.txt").write_text("hello")
    Path("in/packed.pvf").write_bytes(b"\x1f\x8b not gzip")
    findings, messages = with_warnings(check_pvf, "in")
    assert findings.rows() == [
        ("packed.pvf", None, None, "problem", "packed.pvf: the gzip data is damaged or cut short")
    ]
    assert len(messages) == 1 and "notes.txt" in messages[0]
    assert check_pvf("in/packed.pvf").equals(findings)
    with pytest.raises(InputError, match="no such file"):
        check_pvf(["in", "nowhere.pvf"])


def test_a_firms_own_profile_is_used_by_all_four(files):
    edit(files[1], "1302", "stays", 52, "OWN")
    Path("ours.toml").write_text('[value_qualifier]\nINV = "income_value"\nOWN = "income_value"\n')
    contracts, messages = with_warnings(read_pvf, files[1])
    assert contracts["income_value"].null_count() == 1 and "1 contracts have no Income Value" in messages
    assert read_pvf(files[1], profile="ours.toml")["income_value"].null_count() == 0
    assert check_pvf(files[1])["message"].str.contains("OWN").any()
    assert not check_pvf(files[1], profile="ours.toml")["message"].str.contains("OWN").any()
    assert report(files[1], profile="ours.toml").totals["without_a_value"][-1] == 0
    pages = statements(files[1], folder="pages", accounts="A1", profile="ours.toml")
    assert pages["income_value"].to_list() == [worth(REFUND, LATER)]


def test_report_writes_what_the_command_writes(cli, files):
    result, messages = with_warnings(report, "in", by="advisor", fee_rate=0.0003, **ARGUMENTS)
    for ending in ("csv", "xlsx", "html"):
        printed = cli("report", "in", "--by", "advisor", "--fee-bp", 3, *OPTIONS, "-o", f"command.{ending}")
        assert result.write(f"python.{ending}")[0] == Path(f"python.{ending}")
    assert messages == printed_warnings(printed) != []
    for ending in ("csv", "contracts.csv"):
        assert Path(f"python.{ending}").read_text() == Path(f"command.{ending}").read_text()
    workbooks = [openpyxl.load_workbook(f"{name}.xlsx") for name in ("python", "command")]
    ours, theirs = ({sheet.title: list(sheet.values) for sheet in workbook} for workbook in workbooks)
    assert ours == theirs
    frames = {"By advisor": result.totals, "Contracts": result.contracts, "Change": result.change}
    for sheet, frame in (frames | {"History": result.history}).items():
        assert theirs[sheet][0] == tuple(frame.columns) and len(theirs[sheet]) == frame.height + 1
    # The ids inside a chart are random.
    ours, theirs = (re.sub("(?s)<svg.*?</svg>", "", Path(f"{name}.html").read_text()) for name in ("python", "command"))
    assert ours == theirs and "The fee is 3 basis points a year" in ours
    assert (result.on, result.disclosure) == (date(2026, 4, 20), "Our own words.\n\nAnd more.")
    with pytest.raises(InputError, match=r"must end in one of \.html"):
        result.write("report.pdf")


def test_curves_may_be_objects_or_paths(broker):
    old, new = broker.gets({"a": LIFE}), broker.gets({"a": LIFE}, LATER)
    earlier, later = dated_curve(POINTS, ON), dated_curve(HIGHER, LATER)
    change = report(new, since=old, curves=[later, earlier]).change
    assert change.select("opening", "payments", "unexplained", "closing").rows() == [
        (worth(LIFE), -2000, 0, worth(LIFE, LATER))
    ]
    assert report("in", curves=[earlier, broker.curve(LATER)]).change.equals(change)
    floored = report("in", curves=[earlier, later], floor=0.05).change
    assert floored.equals(report("in", curves="curves", floor=0.05).change) and not floored.equals(change)
    assert report("in").change is None


def test_statements_writes_the_commands_pages_and_lists_them(cli, files):
    names = ("--firm", "Made-up Securities", "--carrier-name", "4001=Made-up Life", "--carrier-name", "77=Nobody")
    printed = cli("statement", "in", *OPTIONS, *names, "-o", "command")
    keywords = ARGUMENTS | {"firm": "Made-up Securities", "carrier_names": {"4001": "Made-up Life", 77: "Nobody"}}
    pages, messages = with_warnings(statements, "in", folder="python", **keywords)
    assert {Path(file).name: Path(file).read_text() for file in pages["file"]} == {
        path.name: path.read_text() for path in Path("command").iterdir()
    }
    assert "`carrier_names`: no file is from 0077" in messages
    assert messages == [text.replace("--carrier-name", "`carrier_names`") for text in printed_warnings(printed)]
    assert pages.filter(pl.col("account_id").ne_missing("A2")).rows() == [
        ("0015", None, "comes", worth(LIFE, LATER), "python/0015-no.account-4001-COMES~a0a0da78d9c5-20260420.html"),
        ("0015", "A1", None, worth(REFUND, LATER), "python/0015-A1-20260420.html"),
        ("0015", "A3", None, None, "python/0015-A3-20260420.html"),
    ]
    assert statements("in", folder="some", accounts=["A3", "A1"])["account_id"].to_list() == ["A1", "A3"]


def test_no_warning_names_a_flag(files):
    _, messages = with_warnings(statements, "in", folder="pages")
    assert "without `curves`, the statements cannot tell interest rates from the passing of time" in messages
    messages += with_warnings(report, "in", curves="curves")[1]
    assert any("basis=load_basis" in text for text in messages) and any("no current CPI" in text for text in messages)
    assert not [text for text in messages if "--" in text]


UNDATED = Curve((1,), (0.04,))
WRONG_FOR_BOTH = [
    ({"paths": 3}, ArgumentError, "`paths` must be a path"),
    ({"paths": []}, ArgumentError, "`paths` names no file"),
    ({"paths": "curves"}, FormatError, "has no PVF, PFF or PNF"),
    ({"on": "2026-04-17"}, ArgumentError, "`on` must be a datetime.date"),
    ({"on": date.max}, ArgumentError, "`on` must be between the years"),
    ({"on": date(2020, 1, 1)}, ArgumentError, "no file is dated 2020-01-01 or earlier"),
    ({"start": 2026}, ArgumentError, "`start` must be a datetime.date"),
    ({"start": LATER, "on": ON}, ArgumentError, "is after this one"),
    ({"start": ON, "since": "in"}, ArgumentError, "give `start` or `since`, not both"),
    ({"since": [None]}, ArgumentError, "`since` must be a path"),
    ({"curves": 0.04}, ArgumentError, "each of `curves` must be a Curve or a path"),
    ({"curves": []}, ArgumentError, "`curves` is empty"),
    ({"curves": UNDATED}, ArgumentError, "has no date"),
    ({"curves": [dated_curve(POINTS, ON), dated_curve(HIGHER, ON)]}, ArgumentError, "are both of 2026-02-28"),
    ({"curves": dated_curve(POINTS, ON)}, MarketDataError, "`curves`: the values of 2026-04-17 need a curve"),
    ({"basis": 2000}, ArgumentError, "`basis` must be a name or a Basis"),
    ({"floor": "1%"}, ArgumentError, "`floor` must be a number"),
    ({"cpi": float("nan")}, ArgumentError, "`cpi` must be a number"),
    ({"cpi": 2.7, "curves": "curves"}, ArgumentError, "270%"),
    ({"old_cpi": True}, ArgumentError, "`old_cpi` must be a number"),
    ({"disclosure": ["Our words."]}, ArgumentError, "`disclosure` must be a path"),
    ({"profile": {}}, ArgumentError, "`profile` must be a path"),
    ({"keep_rejects": "no"}, ArgumentError, "`keep_rejects` must be True or False"),
]
WRONG_FOR_REPORT = [
    ({"by": "tax-status"}, ArgumentError, "`by` must be one of 'carrier', 'advisor', 'account', 'tax_status'"),
    ({"fee_rate": 50}, ArgumentError, "0.5% a year is 0.005"),
    ({"fee_rate": 0.005, "on": ON}, ArgumentError, "`fee_rate` needs a period: give `start` and `on`"),
]
WRONG_FOR_STATEMENTS = [
    ({"folder": None}, ArgumentError, "`folder` must be a path"),
    ({"folder": "ours.txt"}, ArgumentError, "ours.txt is a file"),
    ({"accounts": []}, ArgumentError, "`accounts` is empty"),
    ({"accounts": 1}, ArgumentError, "`accounts` must be text"),
    ({"accounts": ["A1", "B2"]}, ArgumentError, "no contract is in the account B2"),
    ({"firm": 15}, ArgumentError, "`firm` must be text"),
    ({"carrier_names": ["4001=Life"]}, ArgumentError, "`carrier_names` must be a dict"),
    ({"carrier_names": {"Life": "4001"}}, ArgumentError, "`carrier_names`: a participant number"),
    ({"carrier_names": {"4001": " "}}, ArgumentError, "`carrier_names['4001']` must be text"),
]


def test_a_wrong_call_raises_the_class_that_fits_and_names_the_argument(files):
    for function, usual, cases in (
        (report, {"paths": "in"}, WRONG_FOR_BOTH + WRONG_FOR_REPORT),
        (statements, {"paths": "in", "folder": "pages"}, WRONG_FOR_BOTH + WRONG_FOR_STATEMENTS),
        (read_pvf, {"paths": "in"}, [case for case in WRONG_FOR_BOTH if case[0].keys() <= {"paths", "on", "profile"}]),
        (check_pvf, {"path": "in"}, [({"path": None}, ArgumentError, "`path` must be a path")]),
    ):
        for wrong, kind, words in cases:
            with pytest.raises(kind, match=re.escape(words)) as raised:
                function(**usual | wrong)
            assert "--" not in str(raised.value)
    assert not Path("pages").exists()
