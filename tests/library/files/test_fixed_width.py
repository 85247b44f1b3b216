"""Frames into fixed-width records. Nothing is cut to fit, and nothing is written outside its place."""

import numpy as np
import polars as pl
import pytest

from incomevalue.files.fixed_width import write_records

PLACES = {"name": (1, 3), "amount": (4, 4)}


def written(rows, **columns):
    records = np.full((3, 9), ord("?"), np.uint8)
    cells = pl.DataFrame(columns, schema_overrides={"name": pl.String, "amount": pl.Int64})
    write_records(records, np.array(rows, np.int64), b"C.......", cells, PLACES)
    return [bytes(record).decode() for record in records]


def test_each_cell_goes_in_its_own_place():
    assert written([2, 0], name=["ABC", "D"], amount=[9999, 0]) == ["CD..0000?", "?????????", "CABC9999?"]
    assert written([0, 1], name=[None, "E"], amount=[12, None]) == ["C...0012?", "CE......?", "?????????"]
    assert written([1], name=[None], amount=[None]) == ["?????????", "C.......?", "?????????"]


@pytest.mark.parametrize("cell", [{"name": "ABCD"}, {"name": "É"}, {"name": "A\n"}, {"amount": 10_000}, {"amount": -1}])
def test_a_cell_that_does_not_fit_is_refused(cell):
    with pytest.raises(OverflowError, match=f"1 cells of {next(iter(cell))}"):
        written([0], **{"name": ["A"], "amount": [1]} | {name: [value] for name, value in cell.items()})


@pytest.mark.parametrize("rows", [[3], [-1], [0, 1]])
def test_rows_that_are_not_there_are_refused(rows):
    with pytest.raises(ValueError, match="do not match"):
        written(rows, name=["A"], amount=[1])


@pytest.mark.parametrize("place", [(7, 3), (-2, 3), (4, -1)])
def test_a_place_outside_the_record_is_refused(place):
    with pytest.raises(ValueError, match="do not match"):
        write_records(
            np.zeros((1, 9), np.uint8), np.zeros(1, np.int64), b"", pl.DataFrame({"amount": [1]}), {"amount": place}
        )
