"""A carrier's accepted contracts are stored in parts of one batch each, so that no step holds them all."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from incomevalue.book.arrow_files import checksum_of, read_frame
from incomevalue.files.atomic import sync_folder
from incomevalue.files.parallel import in_parallel


@dataclass(frozen=True)
class Book:
    """This is a folder of numbered parts."""

    folder: Path

    def path(self, part: int) -> Path:
        return self.folder / f"{part:05}.arrow"

    @property
    def parts(self) -> int:
        return len(list(self.folder.glob("*.arrow")))

    def read(self, part: int, only: Sequence[str] | None = None) -> pl.DataFrame:
        return read_frame(self.path(part), only)

    def rows_of(self, ids: pl.Series, only: Sequence[str] | None = None) -> pl.DataFrame:
        """Read the rows of the contracts that have these ids."""
        wanted = pl.col("contract_id").is_in(ids.implode())
        parts = in_parallel(lambda part: self.read(part, only).filter(wanted), range(self.parts))
        return pl.concat(parts, how="diagonal")

    def write(self, part: int, contracts: pl.DataFrame) -> None:
        """Write a part. It may not survive a crash until `sync` is called."""
        arrow = contracts.write_ipc(None, compression="lz4").getvalue()
        with self.path(part).open("wb") as stream:
            stream.writelines([arrow, checksum_of(arrow)])

    def contracts(self) -> pl.DataFrame:
        """List each `contract_id` once, and whether it `passes` through with no value."""
        parts = [self.read(part, ["contract_id", "passes", "stream"]) for part in range(self.parts)]
        rows = pl.concat([pl.DataFrame(schema={"passes": pl.Boolean}), *parts], how="diagonal")
        if "stream" in rows.columns:
            rows = rows.unique("contract_id")
        return rows.select("contract_id", pl.col("passes").fill_null(False))

    def sync(self) -> None:
        """Flush every part, and the folder itself, to the disk."""
        for part in range(self.parts):
            with self.path(part).open("rb+") as stream:
                os.fsync(stream.fileno())
        sync_folder(self.folder)
        sync_folder(self.folder.parent)
