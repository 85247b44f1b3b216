"""The report of assets under management, as a page, a workbook or CSV."""

import base64
import gzip
from pathlib import Path

import polars as pl

from incomevalue.files.output import add_sheet, new_sheet, new_workbook, whole_file, write_table
from incomevalue.holdings.assets import Assets, Fee, Grouping
from incomevalue.reports.pages import template

FORMATS = (".html", ".htm", ".xlsx", ".csv")
_TITLE = "Income annuities under management"
#: A page shows this many of a table's rows at a time. The rest are in it, packed, until they are asked for.
_PAGE_ROWS = 200


def heading(report: Assets, fee: Fee | None) -> str:
    dates = report.contracts["valuation_date"].drop_nulls().unique().sort()
    text = f"Valuation date {dates[0]}" if dates.len() else "No contracts remain"
    if dates.len() > 1:
        text = f"Valuation dates {dates[0]} to {dates[-1]}"
    text = f"Position on {report.on}. " * (report.on not in dates[-1:]) + text
    text += f". Not counted: {len(report.rejected):,} that NSCC rejected" * bool(report.rejected)
    if fee:
        days = (report.on - fee.start).days
        text += (
            f". The fee is {fee.yearly_bp:g} basis points a year, for the {days} days from {fee.start} to {report.on}"
        )
    return text


def write_report(report: Assets, by: Grouping | None, heading: str, disclosure: list[str], path: Path) -> list[Path]:
    """A CSV holds one table: the totals if a grouping was asked for, with the contracts in a second beside it."""
    if path.suffix.lower() == ".csv":
        tables = (
            {path: report.totals[by], path.with_suffix(".contracts.csv"): report.contracts}
            if by
            else {path: report.contracts}
        )
        for place, table in tables.items():
            write_table(table, place)
        return list(tables)
    with whole_file(path) as stream:
        if path.suffix.lower() == ".xlsx":
            with new_workbook(stream) as workbook:
                about = new_sheet(workbook, "About")
                about.set_column(0, 0, 100, workbook.add_format({"text_wrap": True, "valign": "top"}))
                about.write_column(
                    0, 0, [_TITLE, heading, *disclosure, *(f"Warning: {text}" for text in report.warnings)]
                )
                for name, table in _sheets(report).items():
                    add_sheet(workbook, name, table)
        else:
            stream.write(_page(report, heading, disclosure).encode())
    return [path]


def _sheets(report: Assets) -> dict[str, pl.DataFrame]:
    totals = {
        "Carriers" if by == "carrier" else f"By {by.replace('_', ' ')}": rows for by, rows in report.totals.items()
    }
    steps = {} if report.steps is None else {"Change": report.steps}
    return totals | {"Contracts": report.contracts} | steps | {"History": report.history}


def _page(report: Assets, heading: str, disclosure: list[str]) -> str:
    drawn: dict[str, tuple[str, pl.DataFrame | None]] = {}
    if report.steps is not None or report.history.height > 2:
        from incomevalue.reports import asset_charts  # noqa: PLC0415  (slow to load)

        if report.steps is not None:
            drawn["Why the value moved"] = (asset_charts.waterfall(report.steps.row(0, named=True)), report.steps)
        if report.history.height > 2:
            drawn["Over time"] = (asset_charts.total_over_time(report.history), None)
    noted = report.contracts.drop_nulls("note").select(
        pl.col("note", "carrier", "contract_id", "account_id", "name"), pl.col("^(earlier_value|income_value)$")
    )
    tables = {f"By {by.replace('_', ' ')}": (rows[:-1], rows[-1:]) for by, rows in reversed(report.totals.items())}
    tables |= (
        {"New, ended, gone or moved": (noted.sort("note", maintain_order=True), noted.clear())} if noted.height else {}
    )
    tables["Contracts"] = (report.contracts, report.contracts.clear())
    return template("assets.html").render(
        title=_TITLE,
        report=report,
        heading=heading,
        disclosure=disclosure,
        drawn=drawn,
        tables=tables,
        most=_PAGE_ROWS,
        packed=_packed,
    )


def _packed(rows: pl.DataFrame) -> str:
    """As JSON, with short names for the columns."""
    short = rows.rename({name: str(place) for place, name in enumerate(rows.columns)})
    return base64.b64encode(gzip.compress(short.write_json().encode(), 3)).decode()
