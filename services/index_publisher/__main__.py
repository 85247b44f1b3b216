"""This runs index-publisher as a process."""

from incomevalue.messaging.events import PUBLISHER
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings
from index_publisher.handlers import subscribe

main(PUBLISHER, subscribe, Settings)
