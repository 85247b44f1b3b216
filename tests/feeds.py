"""Writing a feed, and what comes of reading and valuing it."""

from pathlib import Path

from incomevalue import income_value, load_basis, read_feed
from tests.contracts import CPI, CURVE, ON

#: The worked contract `life`, under its header.
HEADER = "contract_id,form,payment,frequency,first_payment_date,sex,birth_date"
ROW = "life,1000,12,2020-03-15,M,1953-08-09"


def read(content, layout=None, **options):
    """In the test's own folder."""
    Path("feed").write_bytes(content.encode() if isinstance(content, str) else content)
    if layout is not None:
        Path("layout.toml").write_text(layout)
    return read_feed("feed", on=ON, layout=None if layout is None else "layout.toml", **options)


def outcomes(feed):
    """For each line, its value, or else its status, or else `column: reason`."""
    valued = income_value(feed.contracts, on=ON, curve=CURVE, basis=load_basis(), cpi=CPI, keep_rejects=True)
    found = {line: f"{column}: {reason}" for line, _, column, _, reason, _ in feed.rejects.iter_rows()}
    for line, row in zip(feed.contracts["line"], valued.iter_rows(named=True), strict=True):
        found[line] = row["reason"] or (row["status"] if row["income_value"] is None else row["income_value"])
    return [found[line] for line in sorted(found)]
