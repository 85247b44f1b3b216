"""When the changes since a carrier's last run are too large to go out unseen."""

import polars as pl

from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import SEVERAL, Config

c = pl.col
#: New business, a variable or CPI payment's own moves, and carried contracts are not among these.
_KINDS = {
    "terms": "changed terms",
    "death": "deaths",
    "dropped": "dropped contracts",
    "terminated": "terminations",
    "rejected": "rejected rows",
    "added": "added contracts that are not new business",
    "moved": "moves between distributors",
}
_BOOK = "the book"


def unusual_shifts(changes: pl.DataFrame, values: pl.DataFrame, last: Run, config: Config) -> list[str]:
    """A sentence for each kind of change that shifts too much of the book's value, or else of a distributor's."""
    if changes.is_empty():
        return []
    shifts = _by_distributor(changes)
    closing = values.group_by("distributor").agg(closing=c("income_value").sum())
    shifts, closing = (
        pl.concat([frame, whole.with_columns(distributor=pl.lit(_BOOK))])
        for frame, whole in ((shifts, shifts.filter(~c("leaves"))), (closing, closing.sum()))
    )
    inflow = pl.when(c("kind") == "moved", c("distributor") == _BOOK).then(0).otherwise("shift")
    sums = shifts.group_by("distributor", "kind").agg(
        contracts=c("contract_id").n_unique(), gross=c("shift").abs().sum(), net=inflow.sum()
    )
    now = c("closing").fill_null(0)
    unchanged = (now - c("net").sum().over("distributor")).round(2)  # its value, had nothing changed
    sums = sums.join(closing, on="distributor", how="left").with_columns(
        value=pl.when(unchanged > 0).then(unchanged).otherwise(now)
    )

    def over(pct: float) -> pl.Expr:
        return 100 * c("gross") > pct * c("value")

    several = c("contracts") >= SEVERAL
    terms = (c("kind") == "terms") & (over(config.hold_pct) | (several & over(config.hold_terms_pct)))
    odd = sums.filter(c("kind").is_in(list(_KINDS)), terms | (several & over(config.hold_pct)))
    found = []
    for (kind,), rows in sorted(odd.partition_by("kind", as_dict=True).items()):
        worst = rows.sort(c("distributor") == _BOOK, "gross").row(-1, named=True)
        whose = _BOOK if worst["distributor"] == _BOOK else f"distributor {worst['distributor']}"
        others = f", and much of {rows.height - 1} more" * (whose != _BOOK and rows.height > 1)
        found.append(
            f"since {last.date}, {_KINDS[kind]} shift ${worst['gross']:,.0f} against the ${worst['value']:,.0f} "
            f"of {whose} ({worst['contracts']:,} of its contracts){others}{_columns(changes.filter(kind=kind), worst)}"
        )
    return found


def _by_distributor(changes: pl.DataFrame) -> pl.DataFrame:
    """A row for each contract and kind. One that has moved also has a row for the distributor that it `leaves`."""
    each = changes.unique(["contract_id", "kind"]).with_columns(leaves=False)
    left = each.filter(kind="moved").with_columns(distributor="old", shift=-c("shift"), leaves=True)
    return pl.concat([each, left]).select("contract_id", "distributor", "kind", "shift", "leaves")


def _columns(changes: pl.DataFrame, worst: dict[str, str]) -> str:
    theirs = changes if worst["distributor"] == _BOOK else changes.filter(distributor=worst["distributor"])
    counts = theirs.drop_nulls("column").group_by("column").agg(c("contract_id").n_unique())
    named = [f"{name} in {count:,}" for name, count in counts.sort("contract_id", "column", descending=True).rows()]
    return f": {', '.join(named)}" * bool(named)
