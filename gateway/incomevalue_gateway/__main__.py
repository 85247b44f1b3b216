"""This runs the gateway as a process."""

from incomevalue.messaging.events import GATEWAY
from incomevalue.messaging.service import main
from incomevalue_gateway.service import GatewaySettings, wire

main(GATEWAY, wire, GatewaySettings)
