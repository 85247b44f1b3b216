"""This runs income-valuator as a process."""

from income_valuator.app import create_app
from incomevalue.engine_cache import prepare_engine
from incomevalue.messaging.app import main
from incomevalue.messaging.events import VALUATOR
from incomevalue.messaging.settings import Settings

main(VALUATOR, create_app, Settings, prepare_engine)
