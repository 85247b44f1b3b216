"""Parses TOML, in which settings, profiles and layouts are written."""

import tomllib
from typing import Any

from incomevalue.errors import FormatError
from incomevalue.files.source import Source


def parse_toml(name: str, text: str) -> dict[str, Any]:
    """Parse TOML text. `name` is what a message calls its file."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"{name}: {error}"
        if str(error).startswith("Invalid value"):
            message += '; text goes in quotation marks, as "primary" does'
        raise FormatError(message) from None


def read_toml(source: Source) -> dict[str, Any]:
    """Read a TOML file, in any encoding that a table may have."""
    return parse_toml(source.name, b"".join(source.text()).decode())
