from curve_builder.handlers import wire
from incomevalue.messaging.events import BUILDER
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings

main(BUILDER, wire, Settings)
