"""Commands for a running system."""

import datetime as dt
import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue_gateway.cli.options import Facts, FeedReading, HomeFolder, RedisUrl, date_option, number_option

Wait = Annotated[bool, Option("--wait", help="Return when the results are out.")]
Timeout = Annotated[float | None, number_option("Stop waiting after this many seconds.")]
Name = Annotated[str, Argument(metavar="ID", help="As `status` shows it.")]


def submit(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Market files and feeds, told apart by content.")],
    home: HomeFolder,
    reading: FeedReading,
    facts: Facts,
    date: Annotated[dt.date | None, date_option("Value a feed at once, as of this date; else on the schedule.")] = None,
    wait: Wait = False,
    timeout: Timeout = None,
) -> None:
    """Hand in market files or carriers' feeds."""
    from incomevalue_gateway.cli.waiting import say, tell, wait_for
    from incomevalue_gateway.office.home import Home
    from incomevalue_gateway.office.requests import hand_in

    folder = Home(home, create=True)
    submissions = hand_in(folder, files, date, facts.carrier, reading.options, facts.given(date))
    if wait:
        raise typer.Exit(tell(folder, wait_for(folder, submissions, timeout)))
    for submission in submissions:
        print(f"{submission.name}: queued as {submission.id}")
    if not folder.is_running():
        say(f"nothing is running on {home}; `incomevalue up --home {home}` will take these up")


def status(
    home: HomeFolder, redis: RedisUrl = None, as_json: Annotated[bool, Option("--json", help="For a program.")] = False
) -> None:
    """Show runs, feeds, the backlog and failures."""
    import polars as pl

    from incomevalue_gateway.cli import show
    from incomevalue_gateway.office import status as office
    from incomevalue_gateway.office.home import Home

    report = office.status(Home(home), redis)
    if as_json:
        return print(json.dumps(report, indent=2))

    def section(title: str, rows: list[dict[str, Any]], *names: str) -> None:
        cells = [{name: "; ".join(row[name]) if name == "notes" else row[name] for name in names} for row in rows]
        if cells:
            show.table(pl.DataFrame(cells, infer_schema_length=None), title)

    busy = [row for row in report.get("backlog", []) if row["lag"] or row["pending"]]
    print(
        f"The gateway is {'running' if report['running'] else 'not running'}. The server {'is up' if report['server'] == 'up' else report['server']}."
    )
    if report["server"] == "up":
        print(
            f"Latest curve: {report['latest_curve'] or 'none'}. Backlog: {sum(r['lag'] + r['pending'] for r in busy)}. Dead letters: {report['dead_letter_count']}."
        )
    runs = [
        run | {"note": f"waits for {run['note']}"}
        if run["note"] and run["state"] in ("waiting", "valuing", "sealed")
        else run
        for run in report["runs"]
    ]
    section("Runs", runs, "id", "carrier", "valuation_date", "state", "contracts_valued", "contracts_rejected", "note")
    section("Feeds", report["feeds"], "id", "file", "carrier", "state", "rows_accepted", "rows_rejected", "notes")
    section("Market files", report["market_files"], "id", "file", "state", "notes")
    section(f"Not published ({report['not_published_count']})", report["not_published"], "what", "problem")
    section("Backlog", busy, "stream", "lag", "pending")
    section("Dead letters", report.get("dead_letters", []), "id", "stream", "subject", "error")


def watch(
    home: Annotated[Path | None, Option(envvar="INCOMEVALUE_HOME", help="Follow this home's server.")] = None,
    redis: RedisUrl = None,
    replay: Annotated[bool, Option("--replay", help="Start from the first value ever published.")] = False,
    count: Annotated[int | None, Option(min=1, help="Stop after this many.")] = None,
) -> None:
    """Print the latest values, and then each new one as it is published: a line of JSON each."""
    from itertools import islice

    from incomevalue.messaging.following import follow
    from incomevalue_gateway.office.home import Home
    from incomevalue_gateway.office.requests import operator_client

    for published in islice(follow(operator_client(home and Home(home), redis), replay=replay), count):
        print(published.decode(errors="replace"), flush=True)


def release(feed: Name, home: HomeFolder) -> None:
    """Accept a feed that is held."""
    from incomevalue_gateway.office import requests
    from incomevalue_gateway.office.home import Home

    released = requests.release(Home(home), feed)
    print(
        f"{feed} is accepted, and will be valued {f'as of {released.as_of}' if released.run_now else 'on the schedule'}"
    )


def retry(
    home: HomeFolder,
    name: Annotated[
        str | None, Argument(metavar="[ID]", help="A run, a submission or a dead letter; else all.")
    ] = None,
    redis: RedisUrl = None,
) -> None:
    """Try failed work again."""
    from incomevalue_gateway.office import requests
    from incomevalue_gateway.office.home import Home

    folder = Home(home)
    retried = requests.retry(folder, requests.operator_client(folder, redis), name)
    print(f"trying again: {', '.join(retried)}" if retried else "nothing has failed")


def discard(name: Name, home: HomeFolder, redis: RedisUrl = None) -> None:
    """Give up on a held feed, an unfinished run or a dead letter."""
    import re

    from incomevalue.messaging.events import DEAD_LETTERS
    from incomevalue_gateway.office import requests
    from incomevalue_gateway.office.home import Home

    folder = Home(home)
    is_letter = re.fullmatch(r"\d+-\d+", name)
    if not (
        requests.operator_client(folder, redis).xdel(DEAD_LETTERS, name)
        if is_letter
        else requests.discard(folder, name)
    ):
        raise InputError(f"{name} is not a feed, a run or a dead letter; see `incomevalue status`")
    print(f"{name} is discarded")


def revalue(
    carrier: Annotated[str, Argument(help="Its participant number.")],
    home: HomeFolder,
    date: Annotated[dt.date, date_option("The valuation date.")],
    wait: Wait = False,
    timeout: Timeout = None,
) -> None:
    """Value a carrier's stored book again, as after a corrected curve."""
    from incomevalue_gateway.cli.waiting import tell, wait_for
    from incomevalue_gateway.office import requests
    from incomevalue_gateway.office.home import Home

    folder = Home(home)
    run = requests.revalue(folder, carrier, date)
    raise typer.Exit(tell(folder, wait_for(folder, [run], timeout) if wait else [run]))


def repeat(run: Name, home: HomeFolder) -> None:
    """Repeat a delivered run from its record, and confirm its values. Nothing is sent."""
    from incomevalue_gateway.office.home import Home
    from incomevalue_gateway.office.repeat import repeat_run

    checks = repeat_run(Home(home), run)
    for claim, holds in checks.items():
        print(f"{'confirmed' if holds else 'NOT TRUE'}: {claim}")
    raise typer.Exit(0 if all(checks.values()) else 1)
