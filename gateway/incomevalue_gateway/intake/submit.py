"""This module queues the files that an operator submits at the command line."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from incomevalue.errors import InputError
from incomevalue.files.facts import FileInstructions, without_facts
from incomevalue.files.feeds.layout import Layout, parse_layout
from incomevalue.files.feeds.read import find_feed
from incomevalue.files.market_files import ONLY_CURVES_TAKE_A_BASIS, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.pvf.lines import MAX_PVF_BYTES, is_pvf
from incomevalue.pvf.participants import parse_participant
from incomevalue_gateway.intake.receive import printable, store_copy
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.retention import removing_unrecorded
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

#: The order in which the kinds of file are queued. Yields go before the quotes that need them, so that nothing is
#: published and at once revised.
_ORDER = ("yields", "cpi", "curve", "quotes", "feed")


def kind_of(source: Source, options: ReadOptions, layout: Layout | None = None) -> str:
    """Return the kind of a file, which is one of _ORDER. With a layout, whatever is not a market file is a feed."""
    if is_pvf(source):
        source.check_size(MAX_PVF_BYTES)
        return "feed"
    if layout:
        with suppress(InputError):
            has_feed_headers = not layout.copybook and find_feed(source, options, layout)
            if not has_feed_headers and (market_file := recognise(source, options)):
                return market_file[0]
        return "feed"
    source.check_size(MAX_TABLE_BYTES)
    if not source.is_xml() and find_feed(source, options):
        return "feed"
    if market_file := recognise(source, options):
        return market_file[0]
    raise InputError(
        f"{source.name}: is neither an in-force feed nor a market file that we know; see docs/files.md. "
        "For a carrier's own export, give --layout, or --carrier if its layout is in the settings"
    )


def submit_files(
    home: Home,
    paths: Sequence[Path],
    date: dt.date | None,
    carrier: str | None,
    options: ReadOptions,
    facts: Mapping[str, str],
    *,
    restate: bool = False,
) -> list[Submission]:
    """Queue all the files, or none of them, and return their records.

    `facts` apply to all the market files, and one file's own facts may follow its name. With a `date`, each feed is
    valued at once, as of that date.
    """
    config = home.config()
    given = _reading_facts(options) | dict(facts)
    readings = {path: config.market_file_reading(path.name, given, strict=options.strict) for path in paths}
    layout_text = config.layout(carrier.zfill(4) if carrier else None, options)
    layout = parse_layout(layout_text) if layout_text else None
    kinds = {path: kind_of(Source.at(without_facts(path)), readings[path].options, layout) for path in paths}

    has_feed = "feed" in kinds.values()
    if "basis" in facts and "curve" not in kinds.values():
        raise InputError(f"--basis: {ONLY_CURVES_TAKE_A_BASIS}")
    if carrier and "quotes" in kinds.values() and not carrier.isdigit():
        carrier = None  # it says whose quotes they are, and is not a feed's participant number
    if carrier and has_feed:
        carrier = parse_participant(carrier)
        config.require_carrier(carrier)
    if restate and not (date and has_feed):
        raise InputError("--restate needs a feed, and the --date that it corrects")

    submissions: dict[Path, Submission] = {}
    for path in sorted(kinds, key=lambda path: _ORDER.index(kinds[path])):
        if kinds[path] != "feed":
            submissions[path] = _market_submission(path, kinds[path], readings[path], facts.get("basis"))
        elif path.exists():
            submissions[path] = Feed(
                id=new_id("feed"),
                name=printable(path.name),
                as_of=date or config.today(),
                carrier=carrier,
                run_now=date is not None,
                restates=restate,
                options=replace(options, layout=None),
                layout=layout_text,
            )
        else:
            raise InputError(f"{path}: is a feed, and only a market file takes facts after its name")
    _queue(home, submissions)
    return list(submissions.values())


def _reading_facts(options: ReadOptions) -> dict[str, str]:
    """Return the options that a market file can also be given as facts, where they are set."""
    values = {name: getattr(options, name) for name in ("dates", "decimal", "sheet")}
    return {name: value for name, value in values.items() if value}


def _market_submission(
    path: Path, kind: str, reading: FileInstructions, basis_for_curves: str | None
) -> MarketSubmission:
    """Make the record of a market file. A basis that was given for all the files applies only to the curves."""
    facts = dict(reading.facts)
    if kind != "curve" and facts.get("basis") == basis_for_curves:
        facts.pop("basis", None)
    return MarketSubmission(id=new_id("market"), name=printable(path.name), options=reading.options, facts=facts)


def _queue(home: Home, submissions: dict[Path, Submission]) -> None:
    """Copy every file into the home, and only then store all their records, in one transaction."""
    with removing_unrecorded(home, list(submissions.values())):
        for path, submission in submissions.items():
            with without_facts(path).open("rb") as content:
                store_copy(home, content, submission)
        with home.ledger.changing() as records:
            for submission in submissions.values():
                records.put(submission)
