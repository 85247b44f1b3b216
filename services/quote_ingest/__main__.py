"""This runs quote-ingest as a process."""

from incomevalue.messaging.events import INGEST
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings
from quote_ingest.handlers import subscribe

main(INGEST, subscribe, Settings)
