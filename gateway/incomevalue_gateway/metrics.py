"""The gateway's own metrics are worked out when Prometheus asks for them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError

from incomevalue.errors import InputError
from incomevalue_gateway import overview
from incomevalue_gateway.intake.inbox_files import stalled_uploads
from incomevalue_gateway.server.published import PublishedMarket
from incomevalue_gateway.store.disks import full_disks_of_home
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.runs import UNFINISHED, Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

#: The name of each gauge, the field of `overview.carriers` that it shows, and its meaning.
_CARRIER_GAUGES = (
    ("book_age_days", "age_days", "Days since the date of its book"),
    ("book_contracts", "contracts", "Contracts in its book"),
    ("contracts_carried", "carried", "Contracts that its last run sent with an earlier value"),
    ("next_run_timestamp_seconds", "next_run", "When its next run is due"),
    ("feed_overdue", "overdue", "1 if its feed is overdue"),
)
#: The name of each gauge, the field of `overview.uncollected` that it shows, and its meaning.
_OUTBOX_GAUGES = (
    ("uncollected_files", "files", "Files in its outbox"),
    ("uncollected_age_days", "oldest_days", "The age of the oldest file in its outbox"),
)


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"incomevalue_{name}", meaning, value)


def _labelled_gauge(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> GaugeMetricFamily:
    """Make a gauge with a sample for each value of one label. A sample that is None is left out."""
    family = GaugeMetricFamily(f"incomevalue_{name}", meaning, labels=[label])
    for label_value, value in values.items():
        if value is not None:
            family.add_metric([label_value], value)
    return family


class Metrics(Collector):
    """Collects gauges of the curve, the disks, the runs and the participants."""

    def __init__(self, home: Home, published: PublishedMarket) -> None:
        self._home = home
        self._published = published

    def describe(self) -> list[GaugeMetricFamily]:
        """Describe nothing. Without this method, the registry would call `collect` as soon as we register."""
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with self._home.ledger.reading() as records:
            market = records.market()
        is_whole = False
        with suppress(RedisError):
            is_whole = self._published.refresh_whole(market)
        curve = self._published.latest_curve()
        age = (date.today() - curve.date).days if curve else float("inf")
        yield _gauge("curve_age_days", "Days since the date of the latest curve", age)
        full_disks = full_disks_of_home(self._home.root)
        yield _gauge("disks_full", "Disks of the home that are full, or nearly", len(full_disks))
        with self._home.ledger.reading() as records:
            feeds_held = records.count(Feed, "held")
            runs_by_state = {state: records.count(Run, state) for state in UNFINISHED}
        yield _gauge("feeds_held", "Feeds that wait for an operator", feeds_held)
        yield _labelled_gauge("runs", "Runs in each unfinished state", "state", runs_by_state)
        with suppress(InputError):  # /health says what is wrong with the settings
            config = self._home.config()
            yield from self._participant_gauges(config)
            if is_whole:  # otherwise a curve that Redis has lost would seem to be withdrawn
                revised = overview.on_revised_curves(self._home, config, self._published, now())
                yield _gauge("runs_on_revised_curve", "Runs that went out on a curve since revised", len(revised))

    def _participant_gauges(self, config: Config) -> Iterator[GaugeMetricFamily]:
        carriers = overview.carriers(self._home, config, now())
        outboxes = overview.uncollected(self._home, now())
        for row in carriers:
            if row["next_run"]:
                row["next_run"] = datetime.fromisoformat(row["next_run"]).timestamp()
        for name, field, meaning in _CARRIER_GAUGES:
            yield _labelled_gauge(name, meaning, "carrier", {row["carrier"]: row[field] for row in carriers})
        for name, field, meaning in _OUTBOX_GAUGES:
            yield _labelled_gauge(name, meaning, "participant", {row["participant"]: row[field] for row in outboxes})
        stalled = stalled_uploads(self._home, config)
        yield _gauge("uploads_stalled", "Files in the inbox that may still be open", len(stalled))
