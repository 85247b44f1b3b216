from incomevalue.messaging.events import PUBLISHER
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings
from index_publisher.handlers import wire

main(PUBLISHER, wire, Settings)
