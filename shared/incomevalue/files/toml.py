"""Settings, profiles and layouts are TOML."""

import tomllib
from typing import Any

from incomevalue.errors import (
    FormatError,
)
from incomevalue.files.source import Source


def parse_toml(name: str, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        advice = '; text goes in quotation marks, as "primary" does' if str(error).startswith("Invalid value") else ""
        raise FormatError(f"{name}: {error}{advice}") from None


def read_toml(source: Source) -> dict[str, Any]:
    return parse_toml(source.name, b"".join(source.text()).decode())
