"""This module makes the report of assets under management, and writes it as a page, a workbook or CSV."""

import base64
import gzip
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from incomevalue.arguments import argument
from incomevalue.errors import ArgumentError
from incomevalue.files.atomic import atomic_file, write_atomically
from incomevalue.files.output import add_sheet, check_output, new_workbook, write_table
from incomevalue.holdings.assets import Assets, Fee, Grouping, assets_under_management
from incomevalue.holdings.change import Markets
from incomevalue.holdings.load_positions import PositionPair
from incomevalue.reports.pages import load_template

FORMATS = (".html", ".htm", ".xlsx", ".csv")
#: The range of a yearly fee, in basis points. One outside it was probably given in another unit.
LEAST_FEE_BP, MOST_FEE_BP = 1, 1000
_TITLE = "Income annuities under management"
#: The number of a table's rows that a page shows at a time. The rest are in it, compressed, until they are asked for.
_PAGE_ROWS = 200
#: The fewest dates that the total is drawn over time for.
_FEWEST_DATES_DRAWN = 3


class AssetReport(NamedTuple):
    """Holds a report's figures and the words that go with them, for the command and the function `report`."""

    assets: Assets
    #: The grouping that the user asked for, if any.
    by: Grouping | None
    heading: str
    disclosure: list[str]

    @property
    def totals(self) -> pl.DataFrame:
        return self.assets.totals[self.by or "carrier"]

    def write(self, path: Path) -> list[Path]:
        return write_report(self.assets, self.by, self.heading, self.disclosure, path)


class _PageChart(NamedTuple):
    title: str
    svg: str
    #: The figures to show beneath the chart, if any.
    figures: pl.DataFrame | None


class _PageTable(NamedTuple):
    title: str
    rows: pl.DataFrame
    #: The row of totals, if the table has one.
    footer: pl.DataFrame | None


def make_report(
    positions: PositionPair, markets: Markets, by: Grouping | None, fee_bp: float | None, disclosure: list[str]
) -> AssetReport:
    """Work out the report of a position, with a yearly fee if `fee_bp` is given."""
    fee = None if fee_bp is None else Fee(fee_bp, _fee_start(positions))
    figures = assets_under_management(positions.now, positions.before, by or "carrier", markets, fee)
    return AssetReport(figures, by, report_heading(figures, fee), disclosure)


def _fee_start(positions: PositionPair) -> date:
    """Return the day after which a fee is charged: the one that the user chose, or else that of the first file."""
    start = positions.start or min(deliveries[0].date for deliveries in positions.now.deliveries.values())
    if start >= positions.now.on:
        fee = argument("fee_rate")
        raise ArgumentError(
            f"{fee} needs a period: give {argument('start')} and {argument('on')}, or the files of more than one date"
        )
    return start


def report_heading(report: Assets, fee: Fee | None) -> str:
    """Return the line that gives a report's dates, what it leaves out, and the period of any fee."""
    dates = report.contracts["valuation_date"].drop_nulls().unique().sort().to_list()
    sentences = []
    if not dates or dates[-1] != report.on:
        sentences.append(f"Position on {report.on}")
    if not dates:
        sentences.append("No contracts remain")
    elif len(dates) == 1:
        sentences.append(f"Valuation date {dates[0]}")
    else:
        sentences.append(f"Valuation dates {dates[0]} to {dates[-1]}")
    if report.rejections:
        sentences.append(f"Not counted: {len(report.rejections):,} that NSCC rejected")
    if fee:
        days = (report.on - fee.start).days
        sentences.append(
            f"The fee is {fee.yearly_bp:g} basis points a year, for the {days} days from {fee.start} to {report.on}"
        )
    return ". ".join(sentences)


def write_report(report: Assets, by: Grouping | None, heading: str, disclosure: list[str], path: Path) -> list[Path]:
    """Write a report in the format that the path's ending names, and return the paths written."""
    check_output(path, FORMATS)
    ending = path.suffix.lower()
    if ending == ".csv":
        return _write_csv(report, by, path)
    if ending == ".xlsx":
        _write_workbook(report, heading, disclosure, path)
    else:
        write_atomically(path, _render_page(report, heading, disclosure).encode())
    return [path]


def _write_csv(report: Assets, by: Grouping | None, path: Path) -> list[Path]:
    """Write the contracts or, if a grouping was asked for, the totals, with the contracts in a second file."""
    if by is None:
        write_table(report.contracts, path)
        return [path]
    contracts_path = path.with_suffix(".contracts.csv")
    write_table(report.totals[by], path)
    write_table(report.contracts, contracts_path)
    return [path, contracts_path]


def _write_workbook(report: Assets, heading: str, disclosure: list[str], path: Path) -> None:
    warnings = [f"Warning: {warning}" for warning in report.warnings]
    with atomic_file(path) as stream, new_workbook(stream) as workbook:
        about = workbook.add_worksheet("About")
        about.set_column(0, 0, 100, workbook.add_format({"text_wrap": True, "valign": "top"}))
        about.write_column(0, 0, [_TITLE, heading, *disclosure, *warnings])
        for by, totals in report.totals.items():
            add_sheet(workbook, "Carriers" if by == "carrier" else _title_of_totals(by), totals)
        add_sheet(workbook, "Contracts", report.contracts)
        if report.steps is not None:
            add_sheet(workbook, "Change", report.steps)
        add_sheet(workbook, "History", report.history)


def _title_of_totals(by: Grouping) -> str:
    return f"By {by.replace('_', ' ')}"


def _render_page(report: Assets, heading: str, disclosure: list[str]) -> str:
    return load_template("assets.html").render(
        title=_TITLE,
        total=report.totals["carrier"]["income_value"][-1] or 0,
        heading=heading,
        warnings=report.warnings,
        disclosure=disclosure,
        charts=_charts(report),
        tables=_tables(report),
        page_rows=_PAGE_ROWS,
        compress=_compress,
    )


def _charts(report: Assets) -> list[_PageChart]:
    has_history = report.history.height >= _FEWEST_DATES_DRAWN
    if report.steps is None and not has_history:
        return []
    from incomevalue.reports import asset_charts  # noqa: PLC0415  (slow to load)

    charts = []
    if report.steps is not None:
        waterfall = asset_charts.waterfall(report.steps.row(0, named=True))
        charts.append(_PageChart("Why the value moved", waterfall, figures=report.steps))
    if has_history:
        charts.append(_PageChart("Over time", asset_charts.total_over_time(report.history), figures=None))
    return charts


def _tables(report: Assets) -> list[_PageTable]:
    """List a page's tables: the totals that were asked for, those by carrier, the contracts with a note, and all."""
    tables = [
        _PageTable(_title_of_totals(by), totals[:-1], footer=totals[-1:])
        for by, totals in reversed(report.totals.items())
    ]
    with_a_note = report.contracts.drop_nulls("note").sort("note", maintain_order=True)
    if with_a_note.height:
        values = [name for name in ("income_value", "earlier_value") if name in with_a_note.columns]
        rows = with_a_note.select("note", "carrier", "contract_id", "account_id", "name", *values)
        tables.append(_PageTable("New, ended, gone or moved", rows, footer=None))
    tables.append(_PageTable("Contracts", report.contracts, footer=None))
    return tables


def _compress(rows: pl.DataFrame) -> str:
    """Return rows as gzipped JSON in base64, for the page's script. The columns are numbered, to save space."""
    numbered = rows.rename({name: str(index) for index, name in enumerate(rows.columns)})
    return base64.b64encode(gzip.compress(numbered.write_json().encode(), compresslevel=3)).decode()
