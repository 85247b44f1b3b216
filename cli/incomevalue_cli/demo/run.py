"""The demo's tour: the samples in, and the results on the terminal."""

from pathlib import Path

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.market.published import ImpliedMortality, IndexValue
from incomevalue.messaging.history import History
from incomevalue_cli.demo.book import DISTRIBUTORS
from incomevalue_cli.demo.june_2025 import BASIS, DATE, FACTS
from incomevalue_cli.demo.samples import write_2025_samples, write_export, write_samples
from incomevalue_cli.launch.system import System
from incomevalue_cli.reports import terminal
from incomevalue_cli.reports.outcomes import tell
from incomevalue_gateway.following import wait_for
from incomevalue_gateway.intake.submit import hand_in
from incomevalue_gateway.operations import operator_client
from incomevalue_gateway.pvf.read import sound_positions
from incomevalue_gateway.registering import SAFE, add_participant, init_home, settings_text
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Submission

_OURS = "# The demo's book is made up, so its files are marked as tests.\n"
_BASIS = f'\n[basis_from]\n2025-01-01 = "{BASIS}"\n'
_SHOWN = (
    *(f"index:CA:pay-{who}" for who in ("male-70", "female-65", "joint-70-65")),
    *(f"index:US:{name}" for name in ("pay-male-70", "pay-female-65", "ily-male-65-75", "ily-female-65-75")),
)


def demo_home(root: Path) -> Home:
    """As `init` and `participant add` make one. An earlier release's is used as it is."""
    settings = root / "incomevalue.toml"
    if (root / "state").exists() or settings.exists():
        if not (settings.exists() and settings.read_text().startswith(_OURS)):
            raise InputError(f"{root}: is a home that the demo did not make; give it another --home")
        if "basis_from" not in (written := settings.read_text()):
            settings.write_text(written + _BASIS)
        return Home(root, create=True)
    home = init_home(root, _OURS + settings_text(SAFE | {"test": True}) + _BASIS)
    for number in DISTRIBUTORS:
        add_participant(home, number, "distributor", f"Made-up Securities {number}", {}, {})
    for number in ("4001", "4002"):
        add_participant(home, number, "carrier", f"Made-up Life {number}", {}, {})
    return home


def _hand_in_samples(home: Home) -> list[Submission]:
    """All but the book of 2011."""
    earlier = hand_in(home, write_samples(home.root / "samples")[:-1], None, None, ReadOptions(), {})
    write_export(home.root / "samples")
    facts = FACTS | {"date": str(DATE)}
    return [*earlier, *hand_in(home, write_2025_samples(home.root / "samples"), DATE, None, ReadOptions(), facts)]


def run_demo(system: System) -> None:
    home = system.home
    records = wait_for(home, _hand_in_samples(home), 300, terminal.say, system.tend)
    history, run = History(operator_client(home, None)), records[-1]
    history.refresh()
    if not isinstance(run, Run) or run.state != "delivered" or (curve := history.curve_for(DATE)) is None:
        tell(home, records)
        raise InputError("the demo's run was not delivered")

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

    paths = [path for file in run.files if (path := home.outbox / file.distributor / file.name).exists()]
    if paths:
        read_back = pl.concat(sound_positions(Source.at(path), home.config().codes()).contracts for path in paths)
        totals = read_back.group_by("distributor", "valuation_date").agg(
            pl.len().alias("contracts"), pl.col("income_value").sum()
        )
        terminal.table(
            totals.sort("distributor"), "A made-up book on that curve, as each distributor reads it from its PVF"
        )
    print("\nThe PVF files:", *paths, f"The samples are in {home.root / 'samples'}", sep="\n", flush=True)
