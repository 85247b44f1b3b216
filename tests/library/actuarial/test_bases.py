"""Tables and bases, against the Society of Actuaries' own files as pymort carries them."""

import re
from importlib.resources import files

import polars as pl
import pytest

from incomevalue import InputError, load_basis
from incomevalue.files.bases import shipped_table
from tests.contracts import EXPECTED, JOINT, LIFE, value
from tests.reference import soa_table

SHIPPED = sorted(int(file.name.split(".")[0]) for file in files("incomevalue.files").joinpath("tables").iterdir())


def xtbml(soa_id):
    return files("pymort") / f"table_xml/t{soa_id}.xml"


@pytest.mark.parametrize("soa_id", SHIPPED)
def test_shipped_table_has_the_published_figures(soa_id):
    table = shipped_table(soa_id)
    assert dict(enumerate(table.rates, table.first_age)) == soa_table(soa_id)


def test_the_standard_rebuilt_from_xtbml_files():
    spec = f"male={xtbml(887)},female={xtbml(886)},male_scale={xtbml(909)},female_scale={xtbml(908)}"
    assert value(JOINT, basis=load_basis(f"{spec},female_scale_pct=50,base_year=2000")) == EXPECTED["joint"]


def test_2012_iam_is_projected_with_g2_and_closed_at_115():
    rates = load_basis("iam2012").male.death_rates(2026)
    assert rates[70] == pytest.approx(soa_table(2585)[70] * (1 - soa_table(2583)[70]) ** 14)
    assert (rates[110], rates[115]) == (soa_table(2585)[110], 1)


def test_a_select_table_gives_its_ultimate_part():
    assert load_basis(str(xtbml(1136))).male.table.rates[-1] == 1  # 2001 CSO, select and ultimate


def test_a_blank_cell_is_refused_by_age_and_blank_ends_only_shorten_the_table(tmp_path):
    def blanked(age):
        path = tmp_path / f"blank-{age}.xml"
        path.write_text(re.sub(f'(<Y t="{age}">)[^<]*', r"\1", xtbml(887).read_text("utf-8")), "utf-8")
        return load_basis(str(path))

    with pytest.raises(InputError, match="the rate at age 80 is blank"):
        blanked(80)
    assert value(LIFE, basis=blanked(5)) == value(LIFE, basis=load_basis("a2000,male_scale_pct=0"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("a2001", "neither an XTbML file nor one of a2000"),
        ("a2000,unisex=40", "no option 'unisex'"),
        ("a2000,unisex_male_pct=140", "between 0 and 100%"),
        ("a2000,male_scale_pct=half", "must be a number"),
        ("gam1983,male_scale_pct=50", "has no scale"),
        (f"male={xtbml(887)}", "no table for females"),
        (f"{xtbml(887)},male_scale={xtbml(909)}", "needs base_year"),
        (str(xtbml(909)), "not a mortality table"),
        (__file__, "not readable as XML"),
    ],
    ids=range(9),
)
def test_a_bad_basis_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        load_basis(spec)


def made_up(path, **tables):
    """An XTbML file with a table by age for each description."""
    parts = (
        f"<Table><MetaData><TableDescription>{name}</TableDescription><AxisDef><ScaleType>Age</ScaleType></AxisDef>"
        "</MetaData><Values><Axis>"
        + "".join(f'<Y t="{age}">{q}</Y>' for age, q in rates.items())
        + "</Axis></Values></Table>"
        for name, rates in tables.items()
    )
    path.write_text(f"<XTbML>{''.join(parts)}</XTbML>")
    return str(path)


def gompertz(first, last=110):
    return {age: min(0.01 * 1.1 ** (age - 65), 1) for age in range(first, last + 1)}


@pytest.mark.parametrize("factors", [lambda age: 0.87, lambda age: 0.4 + age / 200, lambda age: 0.12])
def test_factors_do_not_pass_as_death_rates(tmp_path, factors):
    with pytest.raises(InputError, match="not a mortality table"):
        load_basis(made_up(tmp_path / "factors.xml", Factors={age: factors(age) for age in range(20, 121)}))


def test_a_file_of_several_tables_lists_them_and_one_can_be_chosen():
    with pytest.raises(InputError, match=r"(?s)table=NUMBER.*1: .*Employee.*2: .*Healthy Annuitant.*3: .*Disabled"):
        load_basis(str(xtbml(3123)))  # RP-2014, male
    chosen = soa_table(3123, 1)
    for choice in ("table=2", "table=healthy annuitant"):
        table = load_basis(f"{xtbml(3123)},{choice}").male.table
        assert dict(enumerate(table.rates, table.first_age)) == chosen


def test_zeros_after_a_tables_end_do_not_make_anyone_live_for_ever(tmp_path):
    padded = load_basis(made_up(tmp_path / "t.xml", Padded=gompertz(20, 104) | dict.fromkeys(range(105, 121), 0)))
    assert padded.male.death_rates(2025)[105] == 1


def test_a_select_table_by_age_alone_gives_way_to_the_ultimate(tmp_path):
    assert load_basis(made_up(tmp_path / "t.xml", Select=gompertz(20), Ultimate=gompertz(21))).first_age("M") == 21


@pytest.mark.parametrize("year", [2010, 2012, 2025, 2040])
def test_a_scale_by_age_and_year_projects_to_the_valuation_year(year):
    scale = soa_table(3610)  # MP-2020, male, whose last year is 2036
    expected = soa_table(2581)[70]
    for each in range(min(year, 2012) + 1, max(year, 2012) + 1):
        expected *= (1 - scale[70, min(each, 2036)]) ** (1 if year > 2012 else -1)
    assert load_basis(f"iam2012-basic,scale={xtbml(3610)}").male.death_rates(year)[70] == pytest.approx(expected)


def test_the_sample_table_has_the_ages_that_a_basis_covers(cli, valuing, tmp_path):
    basis = made_up(tmp_path / "from60.xml", Annuitants=gompertz(60))
    assert "ages from 60" in cli("audit-table", *valuing[:4], "--basis", basis, "-o", "table.csv").err
    assert pl.read_csv("table.csv")["age"].unique().sort().to_list() == [60, 65, 70, 75, 80, 85]
