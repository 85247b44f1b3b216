"""What a system is doing, and what needs someone's attention."""

import json
from contextlib import suppress
from itertools import islice
from typing import Any

from redis import RedisError
from redis.exceptions import NoPermissionError

from incomevalue.errors import InputError, without_password
from incomevalue.market.published import YieldCurve
from incomevalue.messaging.events import DEAD_LETTERS, LATEST
from incomevalue.messaging.history import CURVES, History
from incomevalue.messaging.monitor import backlogs, health
from incomevalue.messaging.transient import server_troubles
from incomevalue_gateway.damage import find_damage
from incomevalue_gateway.intake.inbox_files import misplaced_files, stalled_uploads, stuck_files
from incomevalue_gateway.intake.writers import DONE
from incomevalue_gateway.operations import dead_letters, operator_client
from incomevalue_gateway.overview import carriers, on_revised_curves, shut_out, uncollected
from incomevalue_gateway.store.disks import disk_warnings
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Fit, Stored, now
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission

_RECENT = 10


def system_status(home: Home, url: str | None) -> dict[str, Any]:
    """The last few of everything, and all that is unfinished."""
    config, problems = _config(home)
    participants = {"carriers": carriers(home, config, now()), "uncollected": uncollected(home, now())}
    with home.ledger.reading() as records:

        def listed(kind: type[Stored], *unfinished: str) -> list[Any]:
            chosen = {
                record.id: record for record in (*records.all(kind, *unfinished), *records.all(kind, last=_RECENT))
            }
            return sorted(chosen.values(), key=lambda record: record.serial)

        runs = listed(Run, *UNFINISHED)
        report = {
            "format_version": 1,
            "running": home.is_running(),
            "problems": problems,
            **participants,
            "runs": [run.report() | {"state": run.state, "note": run.note} for run in runs],
            "feeds": [feed.acknowledgement() for feed in listed(Feed, "queued", "held")],
            "market_files": [
                m.acknowledgement() | {"notes": [*m.notes, *m.findings]}
                for m in listed(MarketSubmission, "queued", "sent", "publishing", "failed")
            ],
            "not_published_count": records.count(Fit, "refused"),
            "not_published": [
                {"what": f.id, "problem": f.problem, "notes": f.notes}
                for f in records.all(Fit, "refused", last=_RECENT)
            ],
        }
    problems += [*disk_warnings(home.root), *find_damage(home, now()), *_of_the_processes(home)]
    try:
        redis = operator_client(home, url)
        with suppress(NoPermissionError):
            problems += server_troubles(redis)
        return report | {"server": "up"} | _on_the_server(home, config, redis)
    except (RedisError, InputError) as error:
        return report | {"server": without_password(f"cannot be reached ({error})")}


def _of_the_processes(home: Home) -> list[str]:
    """What each one's health says, where `up` runs them."""
    listed: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        listed = json.loads(home.processes.read_text())["processes"] if home.is_running() else {}
    said = {name: health(one["monitor_port"]) for name, one in listed.items() if one["monitor_port"]}
    return [
        f"{name}: {line}"
        for name, text in said.items()
        if text != "ok"
        for line in (text or "does not answer").splitlines()
    ]


def _config(home: Home) -> tuple[Config, list[str]]:
    """With the problems that an operator must see to. If the settings are one, the rest is shown by the defaults."""
    try:
        (config := home.config()).codes()
        problems = shut_out(home, config)
    except InputError as error:
        config, problems = Config(), [f"all work waits until this is mended: {error}"]
    whose = "a registered sender's" if config.participants else "one like inbox/0015"
    problems += [
        f"{path} is not read: a file goes straight in inbox/market or in {whose}"
        for path in misplaced_files(home, config)
    ]
    problems += [
        f"{path} has been taken, but the gateway cannot remove it; do so yourself" for path in stuck_files(home)
    ]
    return config, problems + [
        f"{path} is not taken. It may still be open: if it is whole, make an empty file {path}{DONE}. Or the gateway "
        "cannot read or copy it, as its log then says, and the sender's later files wait for it"
        for path in stalled_uploads(home, config)
    ]


def _about_the_curve(home: Home, latest: bytes | None) -> dict[str, Any]:
    if not latest:
        return {"latest_curve": None, "curve": None}
    curve = YieldCurve.model_validate_json(latest)
    with home.ledger.reading() as records:
        fit = records.find(Fit, Fit.name("curve", curve.date))
    about = curve.model_dump(
        mode="json", include={"method", "basis", "panel", "thin", "made_up", "revision", "spreads_date"}
    )
    return {"latest_curve": str(curve.date), "curve": about | {"notes": fit.notes if fit else []}}


def _on_the_server(home: Home, config: Config, redis: Any) -> dict[str, Any]:
    letters = []
    with suppress(NoPermissionError):
        for entry_id, fields in islice(dead_letters(redis), 2 * _RECENT):
            described = {
                name: fields.get(name.encode(), b"").decode(errors="replace") for name in ("stream", "subject", "error")
            }
            letters.append({"id": entry_id} | described)
    (history := History(redis, [YieldCurve])).refresh()
    return {
        "on_revised_curves": on_revised_curves(home, config, history, now()),
        **_about_the_curve(home, redis.hget(LATEST, CURVES)),
        "backlog": [one._asdict() for one in backlogs(redis)],
        "dead_letter_count": redis.xlen(DEAD_LETTERS),
        "dead_letters": letters,
    }
