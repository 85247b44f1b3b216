"""Names that ASCII, or a field, cannot hold. All are made up."""

from pathlib import Path

import pytest

from tests.contracts import EXPECTED, LIFE, frame
from tests.gateway.weeks import Gateway, week
from tests.library.pvf.records import at, edited, find, joined, values

SPELLED = {
    "Strauß": "Strauss",
    "Søren Łoś": "Soren Los",
    "Đặng Sæther": "Dang Saether",
    "O\u2019Neil\u2013D\u00b4Arcy": "O'Neil-D'Arcy",
    "Ħili Ǿsth": "Hili Osth",
    "Jose\u0301\u00a0Ka\u02bbeo": "Jose Ka'eo",
    "Who?": "Who?",
}


def named(*names, column="last_name"):
    parties = {"carrier": "4001", "distributor": "0015"}
    return frame(*(LIFE | parties | {"contract_id": f"C{n}", column: name} for n, name in enumerate(names)))


@pytest.fixture
def written(cli, valuing):
    """What `pvf write` says of a feed."""

    def written(feed, *options, status=0):
        Path("feed").write_bytes(feed if isinstance(feed, bytes) else feed.write_csv().encode())
        return " ".join(cli("pvf", "write", "feed", *valuing, "-o", "out", *options, status=status).err.split())

    return written


def sent():
    return next(Path("out").glob("*.pvf")).read_text("ascii").splitlines()


def test_latin_letters_get_their_ordinary_spelling_and_no_warning(written):
    assert "warning" not in written(named(*SPELLED), "--strict")
    assert [at(line, 36, 70).strip() for line in sent() if line.startswith("C1309")] == [*SPELLED.values()]


@pytest.mark.parametrize(
    ("column", "name", "shown"),
    [
        ("last_name", "李明", "??"),
        ("first_name", "Иван", "????"),
        ("owner_last_name", "김 Lee", "? Lee"),
        ("advisor_name", "Ωmega", "?mega"),
        ("last_name", "x" * 36, "x" * 35),
        ("first_name", "x" * 24 + "ß", "x" * 24 + "s"),
    ],
)
def test_a_name_that_loses_a_letter_is_named_and_its_value_goes_out(written, read, column, name, shown):
    feed = named("x" * 25, name, column=column)
    said = written(feed)
    assert f"line 3, {column}: a PVF cannot hold {name!r}, and would show {shown!r}" in said and "line 2" not in said
    contracts = read(joined(sent()))
    assert values(contracts) == dict.fromkeys(("C0", "C1"), EXPECTED["life"]) and contracts[column][1] == shown
    assert "warning" not in written(feed, "--kind", "pff", "--strict")


def test_many_are_counted(written):
    said = written(named(*["李"] * 50))
    assert said.count("would show") == 20 and "and 30 more" in said


def test_the_acknowledgement_names_it(tmp_path):
    gateway = Gateway(tmp_path / "home")
    answer = gateway.answer(gateway.feed(named("Lee", "李明"), week(0)))
    assert "line 3, last_name: a PVF cannot hold '李明'" in str(answer)
    assert gateway.statuses(gateway.finish()).keys() == {"C0", "C1"}


def in_each_encoding(lines, kind, position, text):
    """As UTF-8 that is counted in characters and in bytes, and as Windows writes it."""
    by_characters = "".join(line + "\n" for line in edited(lines, kind, "life", position, text)).encode()
    cells = (text.encode(encoding, "replace").decode("latin-1") for encoding in ("utf-8", "cp1252"))
    return [by_characters, *(joined(edited(lines, kind, "life", position, cell)) for cell in cells)]


def test_a_name_in_a_pvf_that_is_passed_on_is_spelled_the_same_and_moves_no_field(lines, written):
    for content in in_each_encoding(lines, "1309", 36, "O\u2019Strauß-Müllør"):
        assert "warning" not in written(content, "--strict")
        assert sent()[2:] == edited(lines, "1309", "life", 36, "O'Strauss-Mullor")[2:]


def test_whatever_else_is_altered_in_a_pvf_is_named(lines, written):
    party, contract = (find(lines, kind, "life") + 1 for kind in ("1309", "1301"))
    russian = joined(edited(lines, "1309", "life", 36, "Иванов".encode("cp1251").decode("latin-1")))
    cases = {
        **dict.fromkeys(in_each_encoding(lines, "1309", 71, "李明")[:2], (party, "71-95: a PVF cannot hold '李明'")),
        **dict.fromkeys(in_each_encoding(lines, "1301", 129, "É12"), (contract, "129: a PVF cannot hold 'É12'")),
        joined(edited(lines, "1301", "life", 200, "\t")): (contract, r"200: a PVF cannot hold '\t'"),
        russian: (party, "36-70"),
    }
    for content, (line, words) in cases.items():
        assert f"line {line}, position {words}" in written(content)
        assert len(sent()) == len(lines)
        assert f"line {line}, position {words}" in written(content, "--strict", status=1)


def test_strict_refuses_a_name_that_a_pvf_cannot_hold(written, tmp_path):
    assert "line 3, last_name" in written(named("Lee", "李明"), "--strict", status=1)
    assert not list(Path("out").glob("*.pvf"))
    feed = Gateway(tmp_path / "home", "strict = true").feed(named("Lee", "李明"), week(0))
    assert feed.state == "refused" and "line 3, last_name" in " ".join(feed.notes)


def test_a_long_name_draws_only_a_warning_even_under_strict(written):
    assert "line 2, last_name: a PVF cannot hold" in written(named("x" * 36), "--strict")
