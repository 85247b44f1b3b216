"""Fixtures that write and read PVF files through the commands."""

from pathlib import Path

import polars as pl
import pytest

from tests.contracts import worked_feed


@pytest.fixture
def write(cli, valuing):
    """`pvf write` on a frame or on bytes; gives the lines of each file, by name."""

    def write(feed, *options, status=0):
        Path("feed").write_bytes(feed.write_csv().encode() if isinstance(feed, pl.DataFrame) else feed)
        for old in Path().glob("out/*"):
            old.unlink()
        cli("pvf", "write", "feed", *valuing, "-o", "out", *options, status=status)
        return {path.name: path.read_bytes().decode("ascii").splitlines() for path in Path("out").glob("*.p?f")}

    return write


@pytest.fixture
def lines(write):
    """The worked contracts' PVF."""
    return write(worked_feed())["4001-0015-20260228.pvf"]


@pytest.fixture
def read(cli):
    def read(content, status=0):
        Path("received").write_bytes(content)
        cli("pvf", "read", "received", "-o", "read.parquet", status=status)
        return pl.read_parquet("read.parquet")

    return read
