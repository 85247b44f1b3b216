"""A run's files also get its extras: the contracts that are carried, and those that go out a last time."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue.pvf.write import Encoded, OutFile, encode
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config

c = pl.col


def add_extras(files: Sequence[OutFile], extras: pl.DataFrame, run: Run, config: Config) -> pl.DataFrame:
    """Add the extras to each file that has a distributor's whole book, and set the counts of them on `run`.

    Return the extras, with `told` set on each termination that these files report for good.
    """
    by_distributor = extras.partition_by("distributor", as_dict=True)
    sent_to = []
    told = []
    for file in files:
        rows = by_distributor.get((file.distributor,))
        if file.only is not None or rows is None:
            continue
        _write_extras(file, rows, run.date)
        sent_to.append(file.distributor)
        # A distributor that gets PVFs must see a termination in one. A PFF is not enough for it.
        if file.kind == "pvf" or not config.distributor(file.distributor).cadences("pvf"):
            told.append(file.distributor)
    sent = extras.filter(c("distributor").is_in(sent_to))
    run.carried = sent.filter(why="carried").n_unique("contract_id")
    run.terminated = sent.filter(why="terminated").n_unique("contract_id")
    is_told = (c("why") == "terminated") & c("distributor").is_in(told)
    return extras.with_columns(c("told").fill_null(pl.when(is_told).then(run.date)))


def _write_extras(file: OutFile, rows: pl.DataFrame, on: date) -> None:
    """Write terminated contracts with the book's own, and carried ones in a group for each of their values' dates."""
    for encoded in _encode(file, rows.filter(why="terminated"), on):
        file.append(encoded)
    carried_by_date = rows.filter(why="carried").partition_by("value_date", as_dict=True)
    for (value_date,), carried in sorted(carried_by_date.items(), reverse=True):
        file.add_group(value_date, _encode(file, carried, value_date))


def _encode(file: OutFile, rows: pl.DataFrame, on: date) -> list[Encoded]:
    """Encode rows for a file. They may come from several books, so those that came in a PVF are encoded apart."""
    groups = [rows]
    if "records" in rows.columns:
        came_in_a_pvf = c("records").is_not_null().any().over("contract_id")
        groups = [rows.filter(came_in_a_pvf), rows.filter(~came_in_a_pvf).drop("records")]
    encoded: list[Encoded] = []
    for group in groups:
        encoded += encode(group, file.profile, on, values_only=file.kind == "pff").values()
    return encoded
