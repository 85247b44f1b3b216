"""The closing check on a feed, for what only all of it together can show; and contracts that have several streams."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from incomevalue.errors import FormatError
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, first_of_each_line, gather, reject, without

c = pl.col
#: A PVF says each of these once for a contract, so its streams must agree. A life is compared where it is named.
_SAID_ONCE = {
    "distributor": ["distributor"],
    "account_id": ["account_id"],
    "as_of": ["as_of"],
    "birth_date": ["birth_date", "sex", "death_date"],
    "joint_birth_date": ["joint_birth_date", "joint_sex", "joint_death_date"],
}


def for_closing(rows: pl.DataFrame, *also: str) -> pl.DataFrame:
    """Only the columns that the closing check needs, and any others named."""
    compared = [name for names in _SAID_ONCE.values() for name in names] if "stream" in rows.columns else []
    wanted = dict.fromkeys(("line", "contract_id", "carrier", "stream", "status", *compared, *also))
    return rows.select(name for name in wanted if name in rows.columns)


def contract_key(rows: pl.DataFrame) -> list[str]:
    """Two carriers may use one id."""
    return ["contract_id", *(["carrier"] if "carrier" in rows.columns else [])]


def has_streams(rows: pl.DataFrame) -> bool:
    return "stream" in rows.columns and rows["stream"].count() > 0


def is_live(rows: pl.DataFrame) -> pl.Expr:
    return (c("status") != "terminated").fill_null(True) if "status" in rows.columns else pl.lit(True)


def over_streams(amounts: pl.Expr) -> pl.Expr:
    """Their sum, which is empty and not zero if they all are."""
    return pl.when(amounts.count() > 0).then(amounts.sum())


def count_contracts(rows: pl.DataFrame) -> int:
    return rows.n_unique(contract_key(rows)) if has_streams(rows) else rows.height


def whole_feed(name: str, chunks: Iterable[Sifted]) -> Sifted:
    parts = list(chunks)
    if not any(part.rows.height or part.rejects.height for part in parts):
        raise FormatError(f"{name}: has no contracts")
    rows, rejects = pl.concat((part.rows for part in parts), how="diagonal"), gather(part.rejects for part in parts)
    late = across_rows(rows, rejects)
    return Sifted(without(rows, late), gather([rejects, late]))


def whole_contracts(rows: pl.DataFrame, rejects: pl.DataFrame) -> Sifted:
    """A contract with a stream missing would have a wrong value, so its other streams are rejected too."""
    if not (rejects.height and has_streams(rows)):
        return Sifted(rows, rejects)
    lines = rejects.group_by("contract_id").agg(other=c("line").min())
    orphans = rows.drop_nulls("stream").select("line", "contract_id", "stream").join(lines, on="contract_id")
    late = reject(
        orphans,
        RejectCode.OTHER_STREAM_REJECTED,
        "stream",
        pl.format("belongs to a contract whose line {} is rejected", "other"),
    )
    return Sifted(without(rows, late), gather([rejects, late]))


def may_repeat(ids: pl.Series) -> bool:
    """Say quickly whether any id is there twice. False is certain, and true very nearly so."""
    hashes = np.sort(ids.drop_nulls().hash().to_numpy())
    return bool((hashes[1:] == hashes[:-1]).any())


def across_rows(accepted: pl.DataFrame, rejects: pl.DataFrame, *, allow_repeats: bool = False) -> pl.DataFrame:
    """Give the further rejects that the rows show together: repeated ids, and streams that disagree or lack a fellow.

    Where an id stands on two lines that are not two streams, we cannot know which is right. A rejected line's carrier
    is not known, so its id counts against every carrier. With `allow_repeats`, only streams are rejected.
    """
    seen = pl.concat([frame.select("line", "contract_id") for frame in (accepted, rejects)]).drop_nulls()
    if not may_repeat(seen["contract_id"]):
        return rejects.clear()
    shared = seen.filter(c("contract_id").is_duplicated())
    lines = shared.group_by("contract_id").agg(lines=c("line").sort().head(5).cast(pl.String).str.join(", "))
    rows, within = accepted.join(lines, on="contract_id"), contract_key(accepted)
    if allow_repeats:
        if not has_streams(rows):
            return rejects.clear()
        rows = rows.drop_nulls("stream")
    orphaned = c("contract_id").is_in(rejects["contract_id"].implode())
    if not has_streams(rows):
        twice = rows.filter((pl.len().over(within) > 1) | orphaned)
        return reject(
            twice,
            RejectCode.DUPLICATE,
            "contract_id",
            pl.format("is on lines {}; keep one row for each contract", "lines"),
        )
    unclear = (c("stream").is_null().any() | c("stream").is_duplicated().any()).over(within) & (
        pl.len().over(within) > 1
    )
    advice = pl.format("is on lines {}; keep one row for each contract, or give each row a stream of its own", "lines")
    found = []
    if not allow_repeats:
        found.append(
            reject(
                rows.filter(unclear | (orphaned & c("stream").is_null())), RejectCode.DUPLICATE, "contract_id", advice
            )
        )
    live = is_live(rows)
    for name, compared in ((name, [n for n in names if n in rows.columns]) for name, names in _SAID_ONCE.items()):
        if name in compared:
            differ = pl.struct(compared).filter(c(name).is_not_null() & live).n_unique().over(within) > 1
            why = pl.format(f"the streams on lines {{}} disagree on {' or '.join(compared)}", "lines")
            found.append(reject(rows.filter(differ), RejectCode.CONTRADICTORY, name, why))
    late = first_of_each_line(found)
    return whole_contracts(without(rows, late), gather([rejects, late])).rejects.join(rejects, on="line", how="anti")
