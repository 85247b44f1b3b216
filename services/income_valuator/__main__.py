"""This runs income-valuator as a process."""

from income_valuator.handlers import subscribe
from incomevalue.messaging.events import VALUATOR
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings

main(VALUATOR, subscribe, Settings)
