"""Writes a feed for a test, reads it, and says what became of each row."""

from pathlib import Path

from incomevalue import income_value, load_basis, read_feed
from tests.contracts import CPI, CURVE, ON

#: The worked contract `life`, under its header.
HEADER = "contract_id,form,payment,frequency,first_payment_date,sex,birth_date"
ROW = "life,1000,12,2020-03-15,M,1953-08-09"


def read(content, layout=None, **options):
    """Write the feed and any layout into the test's own folder, and read the feed."""
    Path("feed").write_bytes(content.encode() if isinstance(content, str) else content)
    if layout is not None:
        Path("layout.toml").write_text(layout)
    return read_feed("feed", on=ON, layout=None if layout is None else "layout.toml", **options)


def outcomes(feed):
    """Return for each line its value, or else its status, or else why it was rejected."""
    valued = income_value(feed.contracts, on=ON, curve=CURVE, basis=load_basis(), cpi=CPI, keep_rejects=True)
    by_line = {row["line"]: f"{row['column']}: {row['reason']}" for row in feed.rejects.iter_rows(named=True)}
    for line, row in zip(feed.contracts["line"], valued.iter_rows(named=True), strict=True):
        if row["reason"]:
            by_line[line] = row["reason"]
        elif row["income_value"] is None:
            by_line[line] = row["status"]
        else:
            by_line[line] = row["income_value"]
    return [by_line[line] for line in sorted(by_line)]
