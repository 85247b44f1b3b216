"""Every service's process starts and ends here."""

import sys
from collections.abc import Callable
from typing import NoReturn, TypeVar

from incomevalue.arguments import naming_flags
from incomevalue.errors import InputError
from incomevalue.messaging.logs import log, start_logging
from incomevalue.messaging.settings import ProcessSettings

S = TypeVar("S", bound=ProcessSettings)


def run_process(name: str, settings_type: type[S], serve: Callable[[S], None]) -> NoReturn:
    """Read the settings, start logging, call `serve`, and exit. An InputError is printed, and gives status 2."""
    try:
        settings = settings_type.from_environment()
        start_logging(name, settings.log_level)
        log.info("starting")
        with naming_flags():
            serve(settings)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        sys.exit(2)
    log.info("stopped")
    sys.exit(0)
