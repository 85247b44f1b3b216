"""The status report says what a system is doing, and what needs someone's attention."""

import json
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from redis import RedisError
from redis.exceptions import NoPermissionError

from incomevalue.errors import InputError, without_password
from incomevalue.market.published import YieldCurve
from incomevalue.messaging.events import DEAD_LETTERS, LATEST, PUBLISHER
from incomevalue.messaging.history import CURVES
from incomevalue.messaging.monitor import backlogs, health
from incomevalue.messaging.transient import describe, redis_problems
from incomevalue_gateway.damage import find_damage
from incomevalue_gateway.intake.inbox_files import misplaced_files, stalled_uploads, stuck_files
from incomevalue_gateway.intake.writers import DONE
from incomevalue_gateway.market_status import rules_problems, service_problems
from incomevalue_gateway.operations import dead_letters, operator_client
from incomevalue_gateway.overview import carriers, not_allowed_warnings, on_revised_curves, uncollected
from incomevalue_gateway.server.published import PublishedMarket
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Fit, Stored, now
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import IN_PROGRESS, Feed, MarketSubmission

R = TypeVar("R", bound=Stored)

#: The number of the latest records of each kind that are shown, besides those that are unfinished.
_RECENT = 10
_MOST_DEAD_LETTERS = 20


def system_status(home: Home, url: str | None) -> dict[str, Any]:
    """Return the report that `status --json` prints. If Redis cannot be reached, the rest is still reported."""
    config, problems = _config_and_its_problems(home)
    problems += _inbox_problems(home, config)
    report = {
        "format_version": 1,
        "running": home.is_running(),
        "problems": problems,  # more are added to this list below
        "carriers": carriers(home, config, now()),
        "uncollected": uncollected(home, now()),
        **_from_ledger(home),
    }
    problems += disk_warnings(home.root)
    problems += find_damage(home, now())
    problems += _process_problems(home)
    problems += rules_problems(home, config)
    try:
        redis = operator_client(home, url)
        with suppress(NoPermissionError):
            problems += redis_problems(redis)
            problems += service_problems(redis)
        return report | {"server": "up"} | _from_redis(home, config, redis, problems)
    except (RedisError, InputError) as error:
        return report | {"server": without_password(f"cannot be reached ({error})")}


def _config_and_its_problems(home: Home) -> tuple[Config, list[str]]:
    """Return the settings and any problems with them. If they cannot be used, the defaults are returned instead."""
    try:
        config = home.config()
        config.load_profile()  # this checks the profile
        return config, not_allowed_warnings(home, config)
    except InputError as error:
        return Config(), [f"all work waits until this is fixed: {error}"]


def _inbox_problems(home: Home, config: Config) -> list[str]:
    problems = []
    whose = "a registered sender's" if config.participants else "one like inbox/0015"
    for path in misplaced_files(home, config):
        problems.append(f"{path} is not read: a file goes straight in inbox/market or in {whose}")
    for path in stuck_files(home):
        problems.append(f"{path} has been taken, but the gateway cannot remove it; do so yourself")
    for path in stalled_uploads(home, config):
        problems.append(
            f"{path} is not taken. It may still be open: if it is whole, make an empty file {path}{DONE}. Or the "
            "gateway cannot read or copy it, as its log then says, and the sender's later files wait for it"
        )
    return problems


def _process_problems(home: Home) -> list[str]:
    """Ask each process that `up` runs for its health, and return the lines of those that are not well."""
    processes: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        if home.is_running():
            processes = json.loads(home.processes.read_text())["processes"]
    problems = []
    for name, process in processes.items():
        if not process["monitor_port"]:
            continue
        answer = health(process["monitor_port"]) or "does not answer"
        if answer != "ok":
            problems += [f"{name}: {line}" for line in answer.splitlines()]
    return problems


def _from_ledger(home: Home) -> dict[str, Any]:
    """Return the part of the report that lists runs, feeds, market files and refused fits."""
    with home.ledger.reading() as records:
        runs = _recent_or_unfinished(records, Run, *UNFINISHED)
        feeds = _recent_or_unfinished(records, Feed, "queued", "held")
        market_files = _recent_or_unfinished(records, MarketSubmission, *IN_PROGRESS, "failed")
        refused_count = records.count(Fit, "refused")
        refused_fits = records.all(Fit, "refused", last=_RECENT)
    return {
        "runs": [run.report() | {"state": run.state, "note": run.note} for run in runs],
        "feeds": [feed.acknowledgement() for feed in feeds],
        "market_files": [file.acknowledgement() | {"notes": [*file.notes, *file.findings]} for file in market_files],
        "not_published_count": refused_count,
        "not_published": [{"what": fit.id, "problem": fit.problem, "notes": fit.notes} for fit in refused_fits],
    }


def _recent_or_unfinished(records: Records, kind: type[R], *unfinished_states: str) -> list[R]:
    chosen = [*records.all(kind, *unfinished_states), *records.all(kind, last=_RECENT)]
    by_id = {record.id: record for record in chosen}
    return sorted(by_id.values(), key=lambda record: record.serial)


def _from_redis(home: Home, config: Config, redis: Any, problems: list[str]) -> dict[str, Any]:
    """Return the part of the report that needs Redis, and add to `problems` if the public streams are not whole."""
    letters = _first_dead_letters(redis)
    with home.ledger.reading() as records:
        market = records.market()
    published = PublishedMarket(redis)
    revised = []
    try:
        if published.refresh_whole(market):
            revised = on_revised_curves(home, config, published, now())
        elif market.stamp:
            problems.append(f"Redis lacks published values. Runs wait until {PUBLISHER} has written them")
    except NoPermissionError as error:
        problems.append(describe(error))
    return {
        "on_revised_curves": revised,
        **_describe_latest_curve(home, redis.hget(LATEST, CURVES)),
        "backlog": [backlog._asdict() for backlog in backlogs(redis)],
        "dead_letter_count": redis.xlen(DEAD_LETTERS),
        "dead_letters": letters,
    }


def _first_dead_letters(redis: Any) -> list[dict[str, str]]:
    letters = []
    with suppress(NoPermissionError):
        for entry_id, fields in islice(dead_letters(redis), _MOST_DEAD_LETTERS):
            letter = {"id": entry_id}
            for name in ("stream", "subject", "error"):
                letter[name] = fields.get(name.encode(), b"").decode(errors="replace")
            letters.append(letter)
    return letters


def _describe_latest_curve(home: Home, published: bytes | None) -> dict[str, Any]:
    if not published:
        return {"latest_curve": None, "curve": None}
    curve = YieldCurve.model_validate_json(published)
    with home.ledger.reading() as records:
        fit = records.find(Fit, Fit.name("curve", curve.date))
    description = curve.model_dump(
        mode="json", include={"method", "basis", "panel", "thin", "made_up", "revision", "spreads_date"}
    )
    description["notes"] = fit.notes if fit else []
    return {"latest_curve": str(curve.date), "curve": description}
