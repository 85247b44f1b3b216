"""Checks what only a whole feed can show, such as a repeated id, and handles contracts that have several streams.

A stream is one of several payouts of a contract. Each has a row of its own, and their values are added up.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from incomevalue.errors import FormatError
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, first_of_each_line, gather, reject, without

c = pl.col
#: What a PVF says once for a contract, so that its streams must agree. Each group of columns is compared only among
#: the streams that fill the column which is its key, so a stream need not name every life.
_SHARED_BY_STREAMS = {
    "distributor": ["distributor"],
    "account_id": ["account_id"],
    "as_of": ["as_of"],
    "birth_date": ["birth_date", "sex", "death_date"],
    "joint_birth_date": ["joint_birth_date", "joint_sex", "joint_death_date"],
}


def columns_for_whole_feed(rows: pl.DataFrame, *also: str) -> pl.DataFrame:
    """Return only the columns that the check on the whole feed needs, and any others that are named."""
    wanted = ["line", "contract_id", "carrier", "stream", "status"]
    if "stream" in rows.columns:
        for names in _SHARED_BY_STREAMS.values():
            wanted += names
    wanted += also
    return rows.select(name for name in dict.fromkeys(wanted) if name in rows.columns)


def contract_key(rows: pl.DataFrame) -> list[str]:
    """Return the columns that identify a contract. They include the carrier, since two carriers may use one id."""
    return ["contract_id", "carrier"] if "carrier" in rows.columns else ["contract_id"]


def has_streams(rows: pl.DataFrame) -> bool:
    return "stream" in rows.columns and rows["stream"].count() > 0


def is_live(rows: pl.DataFrame) -> pl.Expr:
    """Select the rows that are not terminated."""
    if "status" not in rows.columns:
        return pl.lit(True)
    return (c("status") != "terminated").fill_null(True)


def sum_over_streams(amounts: pl.Expr) -> pl.Expr:
    """Add up the amounts of a contract's streams. If they are all empty, the sum is empty and not zero."""
    return pl.when(amounts.count() > 0).then(amounts.sum())


def count_contracts(rows: pl.DataFrame) -> int:
    return rows.n_unique(contract_key(rows)) if has_streams(rows) else rows.height


def whole_feed(name: str, chunks: Iterable[Sifted]) -> Sifted:
    """Put a feed's chunks together, and check them as a whole. A feed with no rows at all is refused."""
    parts = list(chunks)
    if not any(part.rows.height or part.rejects.height for part in parts):
        raise FormatError(f"{name}: has no contracts")
    rows = pl.concat((part.rows for part in parts), how="diagonal")
    rejects = gather(part.rejects for part in parts)
    further = rejects_across_rows(rows, rejects)
    return Sifted(without(rows, further), gather([rejects, further]))


def keep_whole_contracts(rows: pl.DataFrame, rejects: pl.DataFrame) -> Sifted:
    """Reject the other streams of each contract that has a rejected one, since its value would be wrong without it."""
    if not (rejects.height and has_streams(rows)):
        return Sifted(rows, rejects)
    first_rejected = rejects.group_by("contract_id").agg(rejected_line=c("line").min())
    streams = rows.drop_nulls("stream").select("line", "contract_id", "stream")
    reason = pl.format("belongs to a contract whose line {} is rejected", "rejected_line")
    further = reject(streams.join(first_rejected, on="contract_id"), RejectCode.OTHER_STREAM_REJECTED, "stream", reason)
    return Sifted(without(rows, further), gather([rejects, further]))


def may_repeat(ids: pl.Series) -> bool:
    """Say quickly whether any id is there twice. False is certain, and true very nearly so."""
    hashes = np.sort(ids.drop_nulls().hash().to_numpy())
    return bool((hashes[1:] == hashes[:-1]).any())


def rejects_across_rows(accepted: pl.DataFrame, rejects: pl.DataFrame, *, allow_repeats: bool = False) -> pl.DataFrame:
    """Return the further rejects that the rows show together: repeated ids, and streams that disagree or are missing.

    Where an id stands on two lines that are not two streams, we cannot know which is right. A rejected line's carrier
    is not known, so its id counts against every carrier. With `allow_repeats`, only streams are rejected.
    """
    ids = pl.concat([frame.select("line", "contract_id") for frame in (accepted, rejects)]).drop_nulls()
    if not may_repeat(ids["contract_id"]):
        return rejects.clear()
    first_lines = c("line").sort().head(5).cast(pl.String).str.join(", ")
    repeated_ids = ids.filter(c("contract_id").is_duplicated()).group_by("contract_id").agg(lines=first_lines)
    rows = accepted.join(repeated_ids, on="contract_id")
    if not has_streams(rows):
        return rejects.clear() if allow_repeats else _reject_repeats(rows, rejects)

    if allow_repeats:
        rows = rows.drop_nulls("stream")
        further = first_of_each_line(_reject_disagreeing_streams(rows))
    else:
        further = first_of_each_line([_reject_unclear_streams(rows, rejects), *_reject_disagreeing_streams(rows)])
    all_rejects = keep_whole_contracts(without(rows, further), gather([rejects, further])).rejects
    return all_rejects.join(rejects, on="line", how="anti")


# The functions below take the rows whose id is repeated, with the column `lines` listing where that id stands.


def _reject_repeats(rows: pl.DataFrame, rejects: pl.DataFrame) -> pl.DataFrame:
    """Reject each row that shares its contract with another, in a feed that has no streams."""
    is_repeated = pl.len().over(contract_key(rows)) > 1
    reason = pl.format("is on lines {}; keep one row for each contract", "lines")
    return reject(rows.filter(is_repeated | _has_id_in(rejects)), RejectCode.DUPLICATE, "contract_id", reason)


def _reject_unclear_streams(rows: pl.DataFrame, rejects: pl.DataFrame) -> pl.DataFrame:
    """Reject the contracts that have several rows, unless each of those has a stream of its own."""
    contract = contract_key(rows)
    has_several_rows = pl.len().over(contract) > 1
    streams_are_unclear = (c("stream").is_null().any() | c("stream").is_duplicated().any()).over(contract)
    repeats_a_reject = _has_id_in(rejects) & c("stream").is_null()
    faulty = rows.filter((has_several_rows & streams_are_unclear) | repeats_a_reject)
    reason = pl.format("is on lines {}; keep one row for each contract, or give each row a stream of its own", "lines")
    return reject(faulty, RejectCode.DUPLICATE, "contract_id", reason)


def _reject_disagreeing_streams(rows: pl.DataFrame) -> list[pl.DataFrame]:
    """Reject the contracts whose live streams differ in something that they must share."""
    rejects = []
    for name, group in _SHARED_BY_STREAMS.items():
        if name not in rows.columns:
            continue
        compared = [column for column in group if column in rows.columns]
        versions = pl.struct(compared).filter(c(name).is_not_null() & is_live(rows)).n_unique().over(contract_key(rows))
        reason = pl.format(f"the streams on lines {{}} disagree on {' or '.join(compared)}", "lines")
        rejects.append(reject(rows.filter(versions > 1), RejectCode.CONTRADICTORY, name, reason))
    return rejects


def _has_id_in(rejects: pl.DataFrame) -> pl.Expr:
    return c("contract_id").is_in(rejects["contract_id"].implode())
