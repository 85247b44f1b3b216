"""The demo's tour: the samples in, and the results on the terminal."""

import tomllib
from pathlib import Path

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.options import ReadOptions
from incomevalue.files.output import write_table
from incomevalue.files.source import Source
from incomevalue.holdings.accounts import accounts
from incomevalue.holdings.assets import assets
from incomevalue.holdings.change import Markets
from incomevalue.holdings.deliveries import receive
from incomevalue.holdings.position import position_before, position_on
from incomevalue.market.published import ImpliedMortality, IndexValue, YieldCurve
from incomevalue.messaging.history import CURVES, History
from incomevalue.pvf.read import sound_positions
from incomevalue.reports.assets import heading, write_report
from incomevalue.reports.disclosure import DISCLOSURE
from incomevalue.reports.statements import Firm, write_statements
from incomevalue_cli.demo.book import DISTRIBUTORS
from incomevalue_cli.demo.june_2025 import BASIS, DATE, FACTS, MONTH_END
from incomevalue_cli.demo.samples import write_2025_samples, write_export, write_samples
from incomevalue_cli.launch.system import System
from incomevalue_cli.printing import terminal
from incomevalue_cli.printing.outcomes import tell
from incomevalue_gateway.intake.submit import hand_in
from incomevalue_gateway.operations import operator_client
from incomevalue_gateway.setup import SAFE, add_participant, init_home, settings_text
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Submission
from incomevalue_gateway.wait import wait_for

_OURS = "# The demo's book is made up, so its files are marked as tests.\n"
_BASIS = f'\n[basis_from]\n2025-01-01 = "{BASIS}"\n'
#: The quotes of 3 June serve to the end of the month, over its own Treasury yields.
_SPREAD_DAYS = 35
_SHOWN = (
    *(f"index:CA:pay-{who}" for who in ("male-70", "female-65", "joint-70-65")),
    *(f"index:US:{name}" for name in ("pay-male-70", "pay-female-65", "ily-male-65-75", "ily-female-65-75")),
)


def demo_home(root: Path) -> Home:
    """As `init` and `participant add` make one. One that the demo made before gains any setting that it lacks."""
    settings = root / "incomevalue.toml"
    if (root / "state").exists() or settings.exists():
        if not (settings.exists() and settings.read_text().startswith(_OURS)):
            raise InputError(f"{root}: is a home that the demo did not make; give it another --home")
        written = settings.read_text().removeprefix(_OURS)
        spreads = f"spread_days = {_SPREAD_DAYS}\n" * ("spread_days" not in tomllib.loads(written))
        settings.write_text(_OURS + spreads + written + _BASIS * ("basis_from" not in written))
        return Home(root, create=True)
    home = init_home(root, _OURS + settings_text(SAFE | {"test": True, "spread_days": _SPREAD_DAYS}) + _BASIS)
    for number in DISTRIBUTORS:
        add_participant(home, number, "distributor", f"Made-up Securities {number}", {}, {})
    for number in ("4001", "4002"):
        add_participant(home, number, "carrier", f"Made-up Life {number}", {}, {})
    return home


def _hand_in_samples(home: Home) -> tuple[list[Submission], Path]:
    """All but the book of 2011, and that of the month's end, which is to follow."""
    earlier = hand_in(home, write_samples(home.root / "samples")[:-1], None, None, ReadOptions(), {})
    write_export(home.root / "samples")
    facts = FACTS | {"date": str(DATE)}
    *june, later = write_2025_samples(home.root / "samples")
    return [*earlier, *hand_in(home, june, DATE, None, ReadOptions(), facts)], later


def _delivered(system: System, handed_in: list[Submission]) -> Run:
    records = wait_for(system.home, handed_in, 300, terminal.say, system.poll)
    if not isinstance(run := records[-1], Run) or run.state != "delivered":
        tell(system.home, records)
        raise InputError("the demo's run was not delivered")
    return run


def run_demo(system: System) -> None:
    home = system.home
    samples, later = _hand_in_samples(home)
    runs = [_delivered(system, samples), _delivered(system, hand_in(home, [later], MONTH_END, None, ReadOptions(), {}))]
    history = History(operator_client(home, None))
    history.refresh()
    curves = [YieldCurve.model_validate_json(history.by_date(CURVES)[day]) for day in (DATE, MONTH_END)]
    curve = curves[0]

    def latest(series: str) -> bytes:
        return [*history.by_date(series).values()][-1]

    terminal.table(curve.table(), f"The Income Annuity Yield Curve, from CANNEX's quotes of {DATE}")
    fits = [*curve.cells, *curve.checks]
    print(f"It prices all {len(fits)} quotes within {max(abs(fit.error_pct) for fit in fits):.2f}%.")
    values = pl.DataFrame([IndexValue.model_validate_json(latest(series)).model_dump() for series in _SHOWN])
    columns = ("date", "market", "index", "value_pct", "interpolated", "made_up")
    terminal.table(values.select(columns), "Indices: Canada from the PAY paper's quotes, the US from a made-up history")
    implied = ImpliedMortality.model_validate_json(latest("mortality:CA")).table().filter(age=65)
    terminal.table(
        implied.select("date", "sex", "age", "hazard", "growth", "loading_pct"),
        "Mortality implied by Manulife's quotes",
    )

    write_table(pl.concat(one.table() for one in curves), home.root / "samples/curves-2025-06.csv")
    paths = [
        path for run in runs for file in run.files if (path := home.outbox / file.distributor / file.name).exists()
    ]
    if paths:
        read_back = pl.concat(sound_positions(Source.at(path), home.config().codes()).contracts for path in paths)
        totals = read_back.group_by("distributor", "valuation_date").agg(
            pl.len().alias("contracts"), pl.col("income_value").sum()
        )
        title = "A made-up book on that curve and at the month's end, as each distributor reads it from its PVFs"
        terminal.table(totals.sort("distributor", "valuation_date"), title)
    print("\nThe PVF files:", *paths, f"The samples are in {home.root / 'samples'}", sep="\n", flush=True)
    if theirs := [path for path in paths if path.parent.name == DISTRIBUTORS[0]]:
        _as_a_broker_dealer(home, theirs, Markets([one.for_discounting() for one in curves]))


def _as_a_broker_dealer(home: Home, paths: list[Path], markets: Markets) -> None:
    now = position_on(receive([*map(Source.at, paths)], home.config().codes()))
    found = assets(now, before := position_before(now), "advisor", markets, None)
    if found.steps is not None:
        terminal.table(found.steps, f"Why the value of {DISTRIBUTORS[0]} moved, with one death and one new contract")
    (report,) = write_report(found, None, heading(found, None), [DISCLOSURE], home.root / "report.html")
    firm = Firm(f"Made-up Securities {DISTRIBUTORS[0]}", [DISCLOSURE], {"4001": "Made-up Life"})
    (_, page), *_ = write_statements(accounts(now, before, markets)[0], now.on, firm, home.root / "statements")
    print(f"\nIts report is {report}\nA client's statement is {page}", flush=True)
