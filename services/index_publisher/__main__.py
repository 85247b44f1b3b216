"""This runs index-publisher as a process."""

from incomevalue.messaging.app import main
from incomevalue.messaging.events import PUBLISHER
from incomevalue.messaging.settings import StatefulSettings
from index_publisher.app import create_app

main(PUBLISHER, create_app, StatefulSettings)
