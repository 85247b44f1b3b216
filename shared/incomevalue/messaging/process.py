"""What every service's process does first and last."""

import sys
from collections.abc import Callable
from typing import NoReturn, TypeVar

from incomevalue.arguments import naming_flags
from incomevalue.errors import InputError
from incomevalue.messaging.logs import log, start_logging
from incomevalue.messaging.settings import ProcessSettings

S = TypeVar("S", bound=ProcessSettings)


def run_process(name: str, settings_type: type[S], serve: Callable[[S], None]) -> NoReturn:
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
