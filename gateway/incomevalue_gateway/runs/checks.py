"""The checks on a run before anything leaves."""

import polars as pl

from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config


def hold_if_unusual(home: Home, run: Run, config: Config) -> bool:
    """A book that was sound when it came can still lose much of itself in a run, as when the CPI rate is missing."""
    reasons = pl.concat(home.values(run.id).read(part, ["reason"]) for part in range(run.batches)).to_series()
    if run.released or not config.is_unusual(reasons.count(), reasons.len()):
        return False
    with home.ledger.edit(Run, run.id) as stored:
        if stored.can("hold"):
            stored.rejected = reasons.count()
            stored.hold(
                f"it rejects {reasons.count():,} of {reasons.len():,} contracts ({reasons.drop_nulls().mode()[0]}); "
                "mend that and `revalue`, or `release` it as it is"
            )
    return True
