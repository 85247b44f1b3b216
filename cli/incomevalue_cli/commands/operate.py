"""These commands operate a running system."""

import datetime as dt
import json
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue.messaging.subscribe import follow
from incomevalue_cli.commands.options import Facts, FeedReading, HomeFolder, Name, RedisUrl, date_option, number_option
from incomevalue_cli.printing.outcomes import tell
from incomevalue_cli.printing.status import show_status
from incomevalue_cli.printing.terminal import say
from incomevalue_gateway import operations
from incomevalue_gateway.intake import withdrawal
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.operations import operator_client
from incomevalue_gateway.status import system_status
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.wait import wait_for

Wait = Annotated[bool, Option("--wait", help="Return when the results are out.")]
Timeout = Annotated[float | None, number_option("Stop waiting after this many seconds.")]


def submit(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Market files and feeds, told apart by content.")],
    home: HomeFolder,
    reading: FeedReading,
    facts: Facts,
    date: Annotated[dt.date | None, date_option("Value a feed at once, as of this date; else on the schedule.")] = None,
    basis: Annotated[str | None, Option(help="The mortality basis of a curve file that names none.")] = None,
    restate: Annotated[
        bool, Option("--restate", help="Correct that --date, and leave the current book alone.")
    ] = False,
    wait: Wait = False,
    timeout: Timeout = None,
) -> None:
    """Submit market files, curves or carriers' feeds. One file's own facts can follow its name: FILE,sex=M."""

    folder = Home(home, create=True)
    submissions = submit_files(
        folder, files, date, facts.carrier, reading.options, facts.given(date, basis), restate=restate
    )
    if wait:
        raise typer.Exit(tell(folder, wait_for(folder, submissions, timeout, say)))
    for submission in submissions:
        print(f"{submission.name}: queued as {submission.id}")
    if not folder.is_running():
        say(f"nothing is running on {home}; `incomevalue up --home {home}` will take these up")


def status(
    home: HomeFolder, redis: RedisUrl = None, as_json: Annotated[bool, Option("--json", help="For a program.")] = False
) -> None:
    """Show runs, feeds, the backlog and failures."""

    report = system_status(Home(home), redis)
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        show_status(report)


def watch(
    home: Annotated[Path | None, Option(envvar="INCOMEVALUE_HOME", help="Follow this home's Redis.")] = None,
    redis: RedisUrl = None,
    replay: Annotated[bool, Option("--replay", help="Start from the first value ever published.")] = False,
    count: Annotated[int | None, Option(min=1, help="Stop after this many.")] = None,
) -> None:
    """Print the latest values, and then each new one as it is published: a line of JSON each."""

    folder = Home(home) if home else None
    client = operator_client(folder, redis)
    for published in islice(follow(client, replay=replay), count):
        print(published.decode(errors="replace"), flush=True)


def release(name: Name, home: HomeFolder) -> None:
    """Let a feed or a run that is held go on."""

    print(name, operations.release(Home(home), name))


def retry(
    home: HomeFolder,
    name: Annotated[
        str | None, Argument(metavar="[ID]", help="A run, a submission or a dead letter; else all.")
    ] = None,
    redis: RedisUrl = None,
) -> None:
    """Try failed work again."""

    folder = Home(home)
    retried = operations.retry(folder, operator_client(folder, redis), name)
    if retried:
        print(f"trying again: {', '.join(retried)}")
    else:
        print("nothing has failed")


def discard(name: Name, home: HomeFolder, redis: RedisUrl = None) -> None:
    """Give up on a held feed, an unfinished run or market file, or a dead letter."""

    if not operations.discard(Home(home), name, redis):
        raise InputError(f"{name} is not a feed, a market file, a run or a dead letter; see `incomevalue status`")
    print(f"{name} is discarded")


def withdraw(name: Name, home: HomeFolder, wait: Wait = False, timeout: Timeout = None) -> None:
    """Take a market file back. What it changed is revised, and what rested on it alone is withdrawn."""

    folder = Home(home)
    submission = withdrawal.withdraw(folder, name)
    if wait:
        raise typer.Exit(tell(folder, wait_for(folder, [submission], timeout, say)))
    raise typer.Exit(tell(folder, [submission]))


def revalue(
    carrier: Annotated[str, Argument(help="Its participant number.")],
    home: HomeFolder,
    date: Annotated[dt.date, date_option("The valuation date.")],
    wait: Wait = False,
    timeout: Timeout = None,
) -> None:
    """Value a carrier's stored book again, as after a corrected curve."""

    folder = Home(home)
    run = operations.revalue(folder, carrier, date)
    if wait:
        raise typer.Exit(tell(folder, wait_for(folder, [run], timeout, say)))
    raise typer.Exit(tell(folder, [run]))
