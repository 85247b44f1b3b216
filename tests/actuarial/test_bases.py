"""Tables and bases, against the Society of Actuaries' own files as pymort carries them."""

import re
from importlib.resources import files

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
