"""Adding to a run's files the contracts that are carried, and those that go out a last time."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue.pvf.write import Encoded, OutFile, encode
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config

c = pl.col


def add_extras(files: Sequence[OutFile], extras: pl.DataFrame, run: Run, config: Config) -> pl.DataFrame:
    """Into each file that has a whole book. Gives them back, with those marked whose distributor has now been told."""
    by_distributor, told, sent = extras.partition_by("distributor", as_dict=True), [], []
    for file in files:
        if file.only is not None or (theirs := by_distributor.get((file.distributor,))) is None:
            continue
        sent.append(file.distributor)
        for encoded in _encoded(file, theirs.filter(why="terminated"), run.date):
            file.append(encoded)
        carried = theirs.filter(why="carried").partition_by("value_date", as_dict=True)
        for (day,), rows in sorted(carried.items(), reverse=True):
            file.add_group(day, _encoded(file, rows, day))
        if file.kind == "pvf" or not config.distributor(file.distributor).cadences("pvf"):
            told.append(file.distributor)
    gone_out = extras.filter(c("distributor").is_in(sent))
    run.carried, run.terminated = (
        gone_out.filter(why=why).n_unique("contract_id") for why in ("carried", "terminated")
    )
    now_told = (c("why") == "terminated") & c("distributor").is_in(told)
    return extras.with_columns(c("told").fill_null(pl.when(now_told).then(run.date)))


def _encoded(file: OutFile, rows: pl.DataFrame, on: date) -> list[Encoded]:
    """They may come from several books, of which only some were PVFs."""
    own = c("records").is_not_null().any().over("contract_id")
    books = [rows.filter(own), rows.filter(~own).drop("records")] if "records" in rows.columns else [rows]
    return [some for book in books for some in encode(book, file.profile, on, values_only=file.kind == "pff").values()]
