"""How a message names something that its reader can supply: as a Python argument, or as a command's flag.

The choice is made once for the whole process, because messages are also made in worker threads and are written
into reject files. So call these functions when the message is made, and never when a module is imported.
"""

from collections.abc import Iterator
from contextlib import contextmanager

#: The flags that are not simply the argument's name with hyphens.
_FLAGS = {
    "carrier_names": "--carrier-name",
    "cpi": "--cpi-pct",
    "end": "--to",
    "fee_rate": "--fee-bp",
    "floor": "--floor-pct",
    "old_cpi": "--from-cpi-pct",
    "on": "--date",
    "spread": "--spread-pct",
    "start": "--from",
}
_names_flags = False


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make messages name flags. The command line and the services run inside this."""
    global _names_flags
    before, _names_flags = _names_flags, True
    try:
        yield
    finally:
        _names_flags = before


def argument(name: str, *choices: str | int) -> str:
    """Name an argument, with the values that it could be given: `market="US" or "CA"`, or `--market US or CA`."""
    if _names_flags:
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        return f"{flag} {' or '.join(map(str, choices))}".rstrip()
    if not choices:
        return f"`{name}`"
    values = [f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in choices]
    return f"{name}={' or '.join(values)}"


def worded(*, python: str, command_line: str) -> str:
    """Choose between two wordings of advice that differs by more than an argument's name."""
    return command_line if _names_flags else python
