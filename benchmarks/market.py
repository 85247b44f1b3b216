"""Ten years of daily curves, one curve, a day's implied mortality, and the indexation study."""

import random
import statistics
import time
from datetime import date, timedelta

import polars as pl

from benchmarks.measuring import command, report, seconds, side_by_side
from curve_builder.fitting import fit_curves
from incomevalue import ReadOptions, load_basis
from incomevalue.files.market_files import read_market
from incomevalue.files.source import Source
from incomevalue.indexation import cost, formulas, regimes
from incomevalue.market.bonds import zero_rates
from incomevalue.market.fit import Recipe
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import imply_mortality
from incomevalue.messaging.events import PanelsChanged, pack
from incomevalue_cli.demo import papers
from incomevalue_cli.demo.quotes import made_up_market
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.store.home import Home
from tests.quoting import market
from tests.running import up


def run(folder):
    history(folder)
    one_curve(folder)
    day, basis = date(2001, 5, 2), load_basis()
    found = market(papers.manulife_quotes(), papers.canada_zero_rates())
    for model in ("two-step", "joint"):
        took = seconds(
            lambda m=model: imply_mortality(quote_grids(found.quotes), zero_rates(found.yields, "CA", day), basis, m)
        )
        report(f"implied mortality, {model}", took, "s a date", at_most=2)

    report("`implied` on 200 weeks of full grids", many_weeks(folder), "s", at_most=60)

    def study():
        couple = cost.pension(cost.slides_couple(), cost.SLIDES_DATE, load_basis("gam1983"), 0.04, 50)
        parsed = [formulas.parse_formula(text) for text in formulas.SLIDES]
        for start in regimes.REGIMES:
            cost.stochastic_costs(
                couple, parsed, regimes.simulate(regimes.SLIDES, start, "october-average", 50, 1000, 1)
            )

    report("indexation, 15 formulas, 3 regimes, 1,000 paths", side_by_side(3, study=study)["study"], "s", at_most=1)
    few, many = (command("indexation", "--paths", paths).peak_mb for paths in (1000, 100_000))
    report(f"indexation, 100,000 paths, {many:.0f} MB", many / few, "times the memory of 1,000")


def one_curve(folder, times=40):
    """From the moment that a day's quotes are queued, as `submit` does it, until their curve is on the stream."""
    days = [date(2011, 1, 5) + timedelta(weeks=number) for number in range(times + 1)]
    quotes, yields = made_up_market(days, carriers=6)
    yields.write_csv(folder / "yields.csv")
    took = []
    with up(folder / "home-latency") as system:
        command("submit", folder / "yields.csv", "--home", system.home, "--wait")
        home, redis, last_id = Home(system.home), system.redis("subscriber"), "0"
        for day in days:
            quotes.filter(date=day).write_csv(folder / "day.csv")
            time.sleep(random.uniform(0.5, 0.7))  # so that no poll is in step with us
            started = time.perf_counter()
            submit_files(home, [folder / "day.csv"], None, None, ReadOptions(), {})
            [(_, [(last_id, _)])] = redis.xread({"public.curve": last_id}, block=20_000)
            took.append(time.perf_counter() - started)
    report("one day's quotes, from `submit` to a published curve", 1000 * statistics.median(took[1:]), "ms")


def many_weeks(folder):
    days = [date(2007, 1, 3) + timedelta(weeks=number) for number in range(200)]
    quotes, yields = made_up_market(days, carriers=6, ages=range(55, 85, 5), guarantees=range(0, 30, 5))
    quotes.write_csv(folder / "grids.csv"), yields.write_csv(folder / "yields.csv")
    return command("implied", folder / "grids.csv", folder / "yields.csv", "--show", "summary").seconds


def history(folder):
    days = pl.date_range(date(2011, 1, 1), date(2020, 12, 31), eager=True)
    days = days.filter(days.dt.weekday() <= 5).to_list()
    # 72 cells: both sexes, six ages and six guarantees.
    quotes, yields = made_up_market(days, carriers=20, ages=(55, 65, 70, 75, 80, 85), guarantees=range(0, 30, 5))
    yields.write_csv(folder / "yields.csv")
    per_date, recipe = {}, Recipe(load_basis())
    for count in (len(days) // 5, len(days)):
        quotes.filter(pl.col("date") <= days[count - 1]).write_csv(folder / "quotes.csv")
        files = (folder / "quotes.csv", folder / "yields.csv")
        with up(folder / f"home-{count}") as system:
            whole = command("submit", *files, "--home", system.home, "--wait").seconds
            assert system.redis("subscriber").xlen("public.curve") == count
        found = read_market(map(Source.at, files), ReadOptions(), {})
        event = PanelsChanged(
            subject="",
            part="",
            sequence=1,
            market="US",
            quotes=pack(found.quotes),
            yields=pack(found.yields),
        )
        fitting = seconds(lambda event=event: fit_curves(event, lambda _: recipe))
        report(f"{count:,} dates: panel, fit and sample table", 1000 * fitting / count, "ms a curve", at_most=10)
        report(f"{count:,} dates: from `submit` to everything published", 1000 * whole / count, "ms a date")
        per_date[count] = whole / count
    short, long = per_date.values()
    report("five times the dates", long / short, "times as long for each")
