"""This runs quote-ingest as a process."""

from incomevalue.messaging.app import main
from incomevalue.messaging.events import INGEST
from incomevalue.messaging.settings import StatefulSettings
from quote_ingest.app import create_app

main(INGEST, create_app, StatefulSettings)
