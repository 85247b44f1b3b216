"""This runs curve-builder as a process."""

from curve_builder.app import create_app
from incomevalue.engine_cache import prepare_engine
from incomevalue.messaging.app import main
from incomevalue.messaging.events import BUILDER
from incomevalue.messaging.settings import Settings

main(BUILDER, create_app, Settings, prepare_engine)
