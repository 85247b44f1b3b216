"""`status` looks here for a service that has stopped, and for curve rules that are not in force."""

import time
from typing import Any

from incomevalue.market.rules import CurveRules
from incomevalue.messaging.database import no_folder_warning
from incomevalue.messaging.events import INGEST, MARKET_SERVICES, PUBLISHER, VALUATOR
from incomevalue.messaging.heartbeat import BEAT_SECONDS, running_instance
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import IN_PROGRESS, MarketSubmission


def service_problems(redis: Any) -> list[str]:
    """Name each of the four services that is not running, and each that keeps state and has no folder."""
    services = (*MARKET_SERVICES, VALUATOR)
    if not all(running_instance(redis, service) for service in services):
        time.sleep(1.1 * BEAT_SECONDS)  # Redis, or one of several copies, may just have stopped or started
    problems = []
    for service in services:
        instance = running_instance(redis, service)
        if instance is None:
            problems.append(f"{service} is not running, or cannot write to Redis; its work waits")
        elif service in (INGEST, PUBLISHER) and instance.database is None:
            problems.append(no_folder_warning(service))
    return problems


def rules_problems(home: Home, config: Config) -> list[str]:
    """Say so if the settings give rules for the curve, and the market has other ones."""
    with home.ledger.reading() as records:
        market = records.market()
        is_sending = bool(records.all(MarketSubmission, *IN_PROGRESS, sets_rules=True))
    ours = config.curve_rules
    if is_sending or ours != market.rules_sent or ours == CurveRules() or market.rules_in_force in (None, ours):
        return []
    return [
        "basis_from and spread_days in this home's settings are not in force: the last gateway to change them gave "
        "others. Keep them in one home's settings only"
    ]
