"""This runs the gateway as a process."""

from incomevalue.engine_cache import prepare_engine
from incomevalue.messaging.app import main
from incomevalue.messaging.events import GATEWAY
from incomevalue_gateway.app import GatewaySettings, create_app

main(GATEWAY, create_app, GatewaySettings, prepare_engine)
