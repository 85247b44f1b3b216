"""This runs market-web as a process."""

from incomevalue.messaging.process import run_process
from incomevalue.messaging.settings import WebSettings
from market_web.service import serve

run_process("market-web", WebSettings, serve)
