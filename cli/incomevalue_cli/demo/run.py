"""The demo submits the samples to a running system, and prints the results."""

from pathlib import Path

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.options import ReadOptions
from incomevalue.files.output import write_table
from incomevalue.files.source import Source
from incomevalue.holdings.accounts import client_accounts
from incomevalue.holdings.assets import assets_under_management
from incomevalue.holdings.change import Markets
from incomevalue.holdings.deliveries import read_deliveries
from incomevalue.holdings.position import position_before, position_on
from incomevalue.market.published import ImpliedMortality, IndexValue, YieldCurve
from incomevalue.messaging.history import CURVES, History
from incomevalue.pvf.read import sound_positions
from incomevalue.reports.assets import report_heading, write_report
from incomevalue.reports.disclosure import DISCLOSURE
from incomevalue.reports.statements import Firm, write_statements
from incomevalue_cli.demo.book import DISTRIBUTORS
from incomevalue_cli.demo.june_2025 import DATE, FACTS, MONTH_END
from incomevalue_cli.demo.samples import write_2025_samples, write_export, write_samples
from incomevalue_cli.launch.system import System
from incomevalue_cli.printing import terminal
from incomevalue_cli.printing.outcomes import tell
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.operations import operator_client
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Submission
from incomevalue_gateway.wait import wait_for

_WAIT_SECONDS = 300
_SHOWN_INDICES = (
    "index:CA:pay-male-70",
    "index:CA:pay-female-65",
    "index:CA:pay-joint-70-65",
    "index:US:pay-male-70",
    "index:US:pay-female-65",
    "index:US:ily-male-65-75",
    "index:US:ily-female-65-75",
)


def run_demo(system: System) -> None:
    """Value the book on two dates. Then show the market, the PVFs, and what a broker-dealer makes of them."""
    home = system.home
    samples = home.root / "samples"
    runs = _submit_samples(system, samples)

    history = History(operator_client(home, None))
    history.refresh()
    curves = [YieldCurve.model_validate_json(history.by_date(CURVES)[day]) for day in (DATE, MONTH_END)]
    _show_curve(curves[0])
    _show_indices(history)
    _show_mortality(history)
    write_table(pl.concat(curve.table() for curve in curves), samples / "curves-2025-06.csv")

    pvfs = _uncollected_files(home, runs)
    if pvfs:
        _show_totals(home, pvfs)
    print("\nThe PVF files:", *pvfs, f"The samples are in {samples}", sep="\n", flush=True)
    first_distributors_pvfs = [path for path in pvfs if path.parent.name == DISTRIBUTORS[0]]
    if first_distributors_pvfs:
        _act_as_broker_dealer(home, first_distributors_pvfs, Markets([curve.for_discounting() for curve in curves]))


def _submit_samples(system: System, folder: Path) -> list[Run]:
    """Write the samples, and submit all but the book of 2011 and the export. Return the two delivered runs."""
    home = system.home
    *market_files, _book_of_2011 = write_samples(folder)
    submissions: list[Submission] = [*submit_files(home, market_files, None, None, ReadOptions(), {})]
    write_export(folder)
    *june_files, month_end_book = write_2025_samples(folder)
    submissions += submit_files(home, june_files, DATE, None, ReadOptions(), FACTS | {"date": str(DATE)})
    first_run = _await_delivery(system, submissions)
    second_run = _await_delivery(system, submit_files(home, [month_end_book], MONTH_END, None, ReadOptions(), {}))
    return [first_run, second_run]


def _await_delivery(system: System, submissions: list[Submission]) -> Run:
    """Wait for some submissions, of which the last is a feed, and return that feed's run."""
    records = wait_for(system.home, submissions, _WAIT_SECONDS, terminal.say, system.poll)
    run = records[-1]
    if not isinstance(run, Run) or run.state != "delivered":
        tell(system.home, records)
        raise InputError("the demo's run was not delivered")
    return run


def _latest(history: History, series: str) -> bytes:
    by_date = history.by_date(series)
    return by_date[max(by_date)]


def _show_curve(curve: YieldCurve) -> None:
    terminal.table(curve.table(), f"The Income Annuity Yield Curve, from CANNEX's quotes of {DATE}")
    errors = [abs(fit.error_pct) for fit in (*curve.cells, *curve.checks)]
    print(f"It prices all {len(errors)} quotes within {max(errors):.2f}%.")


def _show_indices(history: History) -> None:
    rows = [IndexValue.model_validate_json(_latest(history, series)).model_dump() for series in _SHOWN_INDICES]
    table = pl.DataFrame(rows).select("date", "market", "index", "value_pct", "interpolated", "made_up")
    terminal.table(table, "Indices: Canada from the PAY paper's quotes, the US from a made-up history")


def _show_mortality(history: History) -> None:
    fit = ImpliedMortality.model_validate_json(_latest(history, "mortality:CA"))
    table = fit.table().filter(age=65).select("date", "sex", "age", "hazard", "growth", "loading_pct")
    terminal.table(table, "Mortality implied by Manulife's quotes")


def _uncollected_files(home: Home, runs: list[Run]) -> list[Path]:
    """List the runs' files that are still in the outbox. In a home that is reused, some may have been removed."""
    paths = []
    for run in runs:
        paths += [home.outbox / file.distributor / file.name for file in run.files]
    return [path for path in paths if path.exists()]


def _show_totals(home: Home, pvfs: list[Path]) -> None:
    profile = home.config().load_profile()
    contracts = pl.concat(sound_positions(Source.at(path), profile).contracts for path in pvfs)
    totals = contracts.group_by("distributor", "valuation_date").agg(
        pl.len().alias("contracts"), pl.col("income_value").sum()
    )
    title = "A made-up book on that curve and at the month's end, as each distributor reads it from its PVFs"
    terminal.table(totals.sort("distributor", "valuation_date"), title)


def _act_as_broker_dealer(home: Home, pvfs: list[Path], markets: Markets) -> None:
    """Explain the change in the first distributor's holdings, and write its report and its clients' statements."""
    distributor = DISTRIBUTORS[0]
    received = read_deliveries([Source.at(path) for path in pvfs], home.config().load_profile())
    closing = position_on(received)
    opening = position_before(closing)
    summary = assets_under_management(closing, opening, "advisor", markets, None)
    if summary.steps is not None:
        terminal.table(summary.steps, f"Why the value of {distributor} moved, with one death and one new contract")
    (report,) = write_report(summary, None, report_heading(summary, None), [DISCLOSURE], home.root / "report.html")

    firm = Firm(f"Made-up Securities {distributor}", [DISCLOSURE], {"4001": "Made-up Life"})
    accounts = client_accounts(closing, opening, markets)[0]
    statements = list(write_statements(accounts, closing.on, firm, home.root / "statements"))
    _, first_page = statements[0]
    print(f"\nIts report is {report}\nA client's statement is {first_page}", flush=True)
