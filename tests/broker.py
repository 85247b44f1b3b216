"""A broker-dealer's folder, filled by `pvf write` with made-up contracts."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

from tests.contracts import ON, POINTS, frame
from tests.reference import reference_value

LATER = date(2026, 4, 17)
HIGHER = [(term, rate + 0.004) for term, rate in POINTS]


def worth(contract, day=ON):
    """Return the reference loop's value, on the curve that `Broker.curve` writes for that day."""
    return round(reference_value(contract, day, POINTS if day < LATER else HIGHER)[0], 2)


def table(name):
    """Read a CSV, keeping the leading zeros of participant numbers."""
    return pl.read_csv(name, schema_overrides=dict.fromkeys(("carrier", "distributor"), pl.String))


def by_id(name):
    return table(name).rows_by_key("contract_id", named=True, unique=True)


class Broker:
    """Fills the folder `in` with received files, and the folder `curves` with the curves that they were valued on."""

    def __init__(self, cli):
        self.cli = cli
        self.runs = 0
        Path("in").mkdir()
        Path("curves").mkdir()

    def feed(self, contracts, name="feed.csv", carrier="4001"):
        """Write a feed of contracts, which are given by their ids."""
        parties = {"carrier": carrier, "distributor": "0015"}
        frame(*({"contract_id": id} | parties | terms for id, terms in contracts.items())).write_csv(name)
        return name

    def curve(self, day):
        """Write a day's curve. Rates are higher from LATER on."""
        rows = "".join(f"{day},{term},{100 * rate:g}\n" for term, rate in (POINTS if day < LATER else HIGHER))
        path = Path(f"curves/{day}.csv")
        path.write_text("date,term_years,rate_pct\n" + rows)
        return path

    def gets(self, contracts, day=ON, kind="pvf", carrier="4001", since=()):
        """Receive a file of these contracts, under the name that a gateway would give it, and return its path."""
        options = ("--date", day, "--curve", self.curve(day), "--cpi-pct", 2.7, "--kind", kind, *since, "-o", "out")
        self.cli("pvf", "write", self.feed(contracts, carrier=carrier), *options)
        self.runs += 1
        (path,) = Path("out").iterdir()
        return path.rename(f"in/{path.stem}-{day + timedelta(400):%Y%m%d}T{self.runs:06}-0123abcd.{kind}")


@pytest.fixture
def broker(cli):
    return Broker(cli)
