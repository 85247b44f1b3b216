"""This module works out a broker-dealer's assets under management: a line for each contract, and totals by group."""

from datetime import date
from typing import Literal, NamedTuple, get_args

import polars as pl

from incomevalue.actuarial.change import AMOUNTS, STEPS
from incomevalue.columns import for_every_choice
from incomevalue.errors import FormatError, RejectedError
from incomevalue.holdings.change import Markets, explain_change, unexplained_warnings
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.income import payouts_and_income, with_income_totals
from incomevalue.holdings.names import CLIENT_NAME
from incomevalue.holdings.over_time import HELD_IN, fees, totals_over_time
from incomevalue.holdings.position import Position, unmatched_carriers
from incomevalue.holdings.rejections import Rejection, as_rejects
from incomevalue.holdings.sums import total_of

c = pl.col
Grouping = Literal["carrier", "advisor", "account", "tax_status"]
GROUPINGS: tuple[Grouping, ...] = get_args(Grouping)


class _GroupColumns(NamedTuple):
    #: The columns that identify a group.
    key: list[str]
    #: The column, if any, that has a name to show beside the key.
    label: str | None = None


_GROUP_COLUMNS = for_every_choice(
    GROUPINGS,
    {
        "carrier": _GroupColumns(["carrier"]),
        "advisor": _GroupColumns(["advisor_id"], label="advisor_name"),
        "account": _GroupColumns(["account_id", "distributor"], label="name"),
        "tax_status": _GroupColumns(["tax_status"]),
    },
)
_INCOME_COLUMNS = ("premium", "payments_received", "next_12_months")
_FEE_COLUMNS = ("average_value", "fee")
_COMPARISON_COLUMNS = ("earlier_date", "earlier_value", "change")
_LINE_COLUMNS = (
    *(*KEY, "account_id", "valuation_date", "income_value", *_COMPARISON_COLUMNS),
    *("name", "advisor_id", "advisor_name", "tax_status", *_INCOME_COLUMNS, "status", "flag", "note"),
)
#: The notes whose contracts are counted in the totals.
_COUNTED_NOTES = ("new", "ended", "gone", "moved")


class Assets(NamedTuple):
    """Holds the figures of a report of assets under management."""

    on: date
    #: The totals by carrier, and by whatever else was asked for. The last row of each is the grand total.
    totals: dict[Grouping, pl.DataFrame]
    contracts: pl.DataFrame
    #: One row, with the AMOUNTS of the carriers that have an earlier position. It is None without curves.
    steps: pl.DataFrame | None
    #: The total on each date that has a file.
    history: pl.DataFrame
    warnings: list[str]
    rejections: list[Rejection]


class Fee(NamedTuple):
    """Describes a yearly fee, in basis points, which is charged for the days after `start`."""

    yearly_bp: float
    start: date


def assets_under_management(now: Position, before: Position, by: Grouping, markets: Markets, fee: Fee | None) -> Assets:
    """Work out the assets of one position, and compare them with those of an earlier one, if that has any files."""
    _refuse_if_empty(now, before)
    compares = bool(before.deliveries)
    current = with_income_totals(now.contracts, payouts_and_income(now)).with_columns(name=CLIENT_NAME)
    earlier = before.contracts.select(
        *KEY, *HELD_IN, name=CLIENT_NAME, earlier_date="valuation_date", earlier_value="income_value"
    )
    lines = _contract_lines(current, earlier, now, before)
    warnings = [*now.warnings(), *unmatched_carriers(now, before), *_missing_figures(current, now)]
    # Each amount counts where it was at the time, so a total's earlier value is the one that an earlier report gave.
    amounts = [lines.drop("earlier_date", "earlier_value"), earlier]

    steps = None
    if markets.curves and compares:
        change = explain_change(before, now, markets).filter(before.covers)
        lines = _with_steps(lines, change)
        steps = change.select(total_of(AMOUNTS)).fill_null(0)
        warnings += unexplained_warnings(change)
    if fee:
        charges = fees(now, fee.start, fee.yearly_bp)
        amounts.append(charges)
        lines = _with_fees(lines, charges)
        warnings += _late_starters(now, fee)

    all_amounts = pl.concat(amounts, how="diagonal").with_columns(change=_change_in_value(before))
    groupings: list[Grouping] = ["carrier", by]
    totals = {grouping: _totals(all_amounts, grouping, compares=compares) for grouping in groupings}

    if not compares:
        lines = lines.drop(_COMPARISON_COLUMNS)
    order = list(dict.fromkeys([*_GROUP_COLUMNS[by].key, *KEY]))
    lines = lines.select(pl.exclude("note"), "note").sort(order, nulls_last=True)
    return Assets(now.on, totals, lines, steps, totals_over_time(now), warnings, now.rejections)


def _refuse_if_empty(now: Position, before: Position) -> None:
    if now.contracts.height or before.contracts.height:
        return
    message = "these files have no contracts that can be counted"
    if now.rejections:
        raise RejectedError("\n".join([message, *map(str, now.rejections[:10])]), as_rejects(now.rejections))
    raise FormatError(message)


def _change_in_value(before: Position) -> pl.Expr:
    """Give a row's change, or null if its carrier has no earlier file."""
    return pl.when(before.covers).then(c("income_value").fill_null(0) - c("earlier_value").fill_null(0))


def _contract_lines(current: pl.DataFrame, earlier: pl.DataFrame, now: Position, before: Position) -> pl.DataFrame:
    """Return a line for each contract that is held or has gone, with a `note` of what has happened to it."""
    both = current.join(earlier, on=KEY, how="full", coalesce=True, suffix="_before")
    was_held = c("earlier_date").is_not_null()
    is_held = c("valuation_date").is_not_null()
    left_a_distributor = (was_held & ~is_held).any().over("carrier", "contract_id")
    joined_a_distributor = (is_held & ~was_held).any().over("carrier", "contract_id")
    moved_within_the_firm = pl.any_horizontal(
        c(name) != c(f"{name}_before") for name in ("account_id", "advisor_id", "tax_status")
    )
    note = (
        pl.when(now.lacks_as_rejected).then(pl.lit("rejected"))
        .when(before.lacks_as_rejected).then(pl.lit("was rejected"))
        .when(left_a_distributor & joined_a_distributor).then(pl.lit("moved"))
        .when(~is_held).then(pl.lit("gone"))
        .when(before.covers & ~was_held).then(pl.lit("new"))
        .when((c("income_value") == 0) & (c("earlier_value") > 0)).then(pl.lit("ended"))
        .when(moved_within_the_firm).then(pl.lit("moved"))
    )  # fmt: skip
    last_known = [pl.when(is_held).then(name).otherwise(f"{name}_before") for name in (*HELD_IN, "name")]
    return (
        both.filter(is_held | c("earlier_value").ne_missing(0))  # a contract that had already ended has not gone
        .with_columns(*last_known, note=note, change=_change_in_value(before).round(2))
        .select(_LINE_COLUMNS)
    )


def _with_steps(lines: pl.DataFrame, change: pl.DataFrame) -> pl.DataFrame:
    """Add the steps of each contract's change. Its `reason` is the change's note, unless that is only new or gone."""
    on_both_sides = c("opening_date").is_not_null() & c("closing_date").is_not_null()
    steps = change.select(*KEY, *STEPS, reason=pl.when(on_both_sides).then("note"))
    return lines.join(steps, on=KEY, how="left")


def _with_fees(lines: pl.DataFrame, charges: pl.DataFrame) -> pl.DataFrame:
    """Add each contract's fee. A contract that was charged, and that neither position has, gets a line for it."""
    by_contract = charges.group_by(KEY).agg(c(HELD_IN).last(), total_of(_FEE_COLUMNS))
    without_a_line = by_contract.join(lines, on=KEY, how="anti").select(*KEY, *HELD_IN)
    lines = lines.update(without_a_line, on=KEY, how="full")
    return lines.join(by_contract.drop(HELD_IN), on=KEY, how="left")


def _totals(amounts: pl.DataFrame, by: Grouping, *, compares: bool) -> pl.DataFrame:
    """Return a row for each group, and then one for the grand total."""
    key, label = _GROUP_COLUMNS[by]
    sums = _sums(amounts.columns, compares=compares)
    amounts = amounts.with_columns(c("advisor_id").fill_null(c("advisor_name")))
    labels = []
    if label:
        is_a_real_group = c(key[0]).first().is_not_null()
        labels.append(pl.when(is_a_real_group).then(c(label).drop_nulls().first()).alias(label))
    groups = amounts.group_by(key).agg(*labels, *sums).sort(key, nulls_last=True)
    groups = groups.with_columns(c(key[0]).fill_null("not given"))
    grand_total = amounts.select(pl.lit("Total").alias(key[0]), *sums)
    return pl.concat([groups, grand_total], how="diagonal")


def _sums(columns: list[str], *, compares: bool) -> list[pl.Expr]:
    """List a total's columns. Its `valuation_date` is its oldest, so that no value passes for a newer one."""
    is_held = c("valuation_date").is_not_null()
    sums = [
        is_held.sum().alias("contracts"),
        c("valuation_date").min(),
        (is_held & c("income_value").is_null()).sum().alias("without_a_value"),
    ]
    if compares:
        sums += [c("earlier_date").min(), total_of(["income_value", "earlier_value", "change"])]
    else:
        sums.append(total_of(["income_value"]))
    sums.append(total_of([name for name in (*_INCOME_COLUMNS, *_FEE_COLUMNS) if name in columns]))
    if compares:
        sums += [(c("note") == note).sum().alias(f"{note}_contracts") for note in _COUNTED_NOTES]
    sums.append(c("flag").count().alias("with_an_older_value"))
    return sums


def _missing_figures(current: pl.DataFrame, now: Position) -> list[str]:
    """Return warnings of what the totals leave out, because the files do not give it or it cannot be read."""
    warnings = []
    missing = []
    for name in ("income_value", *_INCOME_COLUMNS):
        if count := current[name].null_count():
            missing.append(f"{name} for {count:,}")
    if missing:
        warnings.append(f"of {current.height:,} contracts, the files do not give {', '.join(missing)}")
    unreadable = now.terms.unreadable
    if unreadable.height:
        example, cause = unreadable.select("contract_id", "why").row(0)
        warnings.append(f"the payouts of {unreadable.height:,} cannot be read, as in {example}: {cause}")
    return warnings


def _late_starters(now: Position, fee: Fee) -> list[str]:
    """Return a warning for each carrier whose first file is later than the first day that is charged."""
    return [
        f"carrier {parties.carrier} has no value before {deliveries[0].date}, so the fee counts none until then"
        for parties, deliveries in now.deliveries.items()
        if (deliveries[0].date - fee.start).days > 1
    ]
