from income_valuator.handlers import wire
from incomevalue.messaging.events import VALUATOR
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings

main(VALUATOR, wire, Settings)
