"""The gateway's own metrics, worked out when they are asked for."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, datetime

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError

from incomevalue.errors import InputError
from incomevalue.messaging.history import History
from incomevalue_gateway import overview
from incomevalue_gateway.intake.inbox_files import stalled_uploads
from incomevalue_gateway.store.disks import full_disks_of_home
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"incomevalue_{name}", meaning, value)


def _gauges(name: str, meaning: str, label: str, values: dict[str, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"incomevalue_{name}", meaning, labels=[label])
    for labelled, value in values.items():
        if value is not None:
            family.add_metric([labelled], value)
    return family


class Metrics(Collector):
    def __init__(self, home: Home, history: History, market_is_blocked: Callable[[], bool]) -> None:
        self._home, self._history, self._market_is_blocked = home, history, market_is_blocked

    def describe(self) -> list[GaugeMetricFamily]:
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with suppress(RedisError):
            self._history.refresh()
        curve = self._history.latest_curve()
        age = (date.today() - curve.date).days if curve else float("inf")
        yield _gauge("curve_age_days", "Days since the date of the latest curve", age)
        yield _gauge("market_files_blocked", "1 if they wait behind one that is damaged", self._market_is_blocked())
        full = full_disks_of_home(self._home.root)
        yield _gauge("disks_full", "Disks of the home that are full, or nearly", len(full))
        with self._home.ledger.reading() as records:
            held, runs = records.count(Feed, "held"), {state: records.count(Run, state) for state in UNFINISHED}
        yield _gauge("feeds_held", "Feeds that wait for an operator", held)
        yield _gauges("runs", "Runs in each unfinished state", "state", dict(runs))
        with suppress(InputError):  # /health says what is wrong with the settings
            yield from self._of_participants(self._home.config())

    def _of_participants(self, config: Config) -> Iterator[GaugeMetricFamily]:
        carriers, boxes = overview.carriers(self._home, config, now()), overview.uncollected(self._home, now())
        for row in carriers:
            row["next_run"] = row["next_run"] and datetime.fromisoformat(row["next_run"]).timestamp()
        for name, column, meaning in (
            ("book_age_days", "age_days", "Days since the date of its book"),
            ("book_contracts", "contracts", "Contracts in its book"),
            ("contracts_carried", "carried", "Contracts that its last run sent with an earlier value"),
            ("next_run_timestamp_seconds", "next_run", "When its next run is due"),
            ("feed_overdue", "overdue", "1 if its feed is overdue"),
        ):
            yield _gauges(name, meaning, "carrier", {row["carrier"]: row[column] for row in carriers})
        for name, column, meaning in (
            ("uncollected_files", "files", "Files in its outbox"),
            ("uncollected_age_days", "oldest_days", "The age of the oldest file in its outbox"),
        ):
            yield _gauges(name, meaning, "participant", {row["participant"]: row[column] for row in boxes})
        yield _gauge(
            "uploads_stalled", "Files in the inbox that may still be open", len(stalled_uploads(self._home, config))
        )
        if self._history.loaded:
            revised = overview.on_revised_curves(self._home, config, self._history, now())
            yield _gauge("runs_on_revised_curve", "Runs that went out on a curve since revised", len(revised))
