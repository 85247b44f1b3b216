"""This runs curve-builder as a process."""

from curve_builder.handlers import subscribe
from incomevalue.messaging.events import BUILDER
from incomevalue.messaging.service import main
from incomevalue.messaging.settings import Settings

main(BUILDER, subscribe, Settings)
