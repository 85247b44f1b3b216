"""Files handed in at the command line."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from incomevalue.errors import InputError
from incomevalue.files.facts import without_facts
from incomevalue.files.feeds.layout import Layout, parse_layout
from incomevalue.files.feeds.read import find_feed
from incomevalue.files.market_files import BASIS_IS_NO_FACT, recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import MAX_TABLE_BYTES, Source
from incomevalue.pvf.lines import MAX_PVF_BYTES, is_pvf
from incomevalue.pvf.participants import participant
from incomevalue_gateway.intake.receive import printable, store_copy
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.retention import removing_unrecorded
from incomevalue_gateway.store.submissions import Feed, MarketSubmission, Submission

#: Yields go before the quotes that need them, so that nothing is published and at once revised.
_ORDER = ("yields", "cpi", "curve", "quotes", "feed")


def kind_of(source: Source, options: ReadOptions, layout: Layout | None = None) -> str:
    """With a layout, whatever is not a market file is a feed."""
    if is_pvf(source):
        source.check_size(MAX_PVF_BYTES)
        return "feed"
    if layout:
        with suppress(InputError):
            if (layout.copybook or not find_feed(source, options, layout)) and (found := recognise(source, options)):
                return found[0]
        return "feed"
    source.check_size(MAX_TABLE_BYTES)
    if not source.is_xml() and find_feed(source, options):
        return "feed"
    if found := recognise(source, options):
        return found[0]
    raise InputError(
        f"{source.name}: is neither an in-force feed nor a market file that we know; see docs/files.md. "
        "For a carrier's own export, give --layout, or --carrier if its layout is in the settings"
    )


def hand_in(
    home: Home,
    paths: Sequence[Path],
    date: dt.date | None,
    carrier: str | None,
    options: ReadOptions,
    facts: Mapping[str, str],
    *,
    restate: bool = False,
) -> list[Submission]:
    """Queue all the files, or none of them. A market file's own facts may follow its name."""
    config, submissions = home.config(), list[Submission]()
    given = {name: value for name in ("dates", "decimal", "sheet") if (value := getattr(options, name))} | dict(facts)
    told = {path: config.market_file_reading(path.name, given, strict=options.strict) for path in paths}
    written = config.layout(carrier and carrier.zfill(4), options)
    layout = parse_layout(written) if written else None
    kinds = {path: kind_of(Source.at(without_facts(path)), told[path].options, layout) for path in paths}
    if "basis" in facts and "curve" not in kinds.values():
        raise InputError(f"--basis: {BASIS_IS_NO_FACT}")
    if carrier and "quotes" in kinds.values() and not carrier.isdigit():  # it names whose quotes they are
        carrier = None
    if carrier and "feed" in kinds.values():
        config.require_carrier(carrier := participant(carrier))
    if restate and not (date and "feed" in kinds.values()):
        raise InputError("--restate needs a feed, and the --date that it corrects")
    paths = sorted(kinds, key=lambda path: _ORDER.index(kinds[path]))
    for path in paths:
        submission: Submission
        if kinds[path] != "feed":
            config.require_market(path.name)
            own = {
                n: fact
                for n, fact in told[path].facts.items()
                if (n, fact) != ("basis", facts.get(n)) or kinds[path] == "curve"
            }
            submission = MarketSubmission(
                id=new_id("market"), name=printable(path.name), options=told[path].options, facts=own
            )
        elif path.exists():
            submission = Feed(id=new_id("feed"), name=printable(path.name), as_of=date or config.today())
            submission.carrier, submission.run_now, submission.restates = carrier, bool(date), restate
            submission.options, submission.layout = replace(options, layout=None), written
        else:
            raise InputError(f"{path}: is a feed, and only a market file takes facts after its name")
        submissions.append(submission)
    with removing_unrecorded(home, submissions):
        for path, submission in zip(paths, submissions, strict=True):
            with without_facts(path).open("rb") as content:
                store_copy(home, content, submission)
        with home.ledger.changing() as records:
            for submission in submissions:
                records.put(submission)
    return submissions
