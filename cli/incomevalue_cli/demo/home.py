"""The demo's home folder is made here."""

import tomllib
from pathlib import Path

from incomevalue.errors import InputError
from incomevalue_cli.demo.book import DISTRIBUTORS
from incomevalue_cli.demo.june_2025 import BASIS
from incomevalue_gateway.setup import SAFE_SETTINGS, add_participant, init_home, settings_text
from incomevalue_gateway.store.home import Home

#: The first line of the demo's settings, by which it recognises a home of its own.
_FIRST_LINE = "# The demo's book is made up, so its files are marked as tests.\n"
_BASIS_TABLE = f'\n[basis_from]\n2025-01-01 = "{BASIS}"\n'
#: Enough days for the quotes of 3 June to serve to the end of the month, over that day's own Treasury yields.
_SPREAD_DAYS = 35


def demo_home(root: Path) -> Home:
    """Make a home as `init` and `participant add` would, or reuse one that the demo made before."""
    settings_file = root / "incomevalue.toml"
    if settings_file.exists() and settings_file.read_text().startswith(_FIRST_LINE):
        _add_missing_settings(settings_file)
        return Home(root, create=True)
    if settings_file.exists() or (root / "state").exists():
        raise InputError(f"{root}: is a home that the demo did not make; give it another --home")

    settings = settings_text(SAFE_SETTINGS | {"test": True, "spread_days": _SPREAD_DAYS})
    home = init_home(root, _FIRST_LINE + settings + _BASIS_TABLE)
    for number in DISTRIBUTORS:
        add_participant(home, number, "distributor", f"Made-up Securities {number}", {}, {})
    for number in ("4001", "4002"):
        add_participant(home, number, "carrier", f"Made-up Life {number}", {}, {})
    return home


def _add_missing_settings(settings_file: Path) -> None:
    """Bring up to date the settings that an earlier release's demo wrote."""
    settings = settings_file.read_text().removeprefix(_FIRST_LINE)
    if "spread_days" not in tomllib.loads(settings):
        settings = f"spread_days = {_SPREAD_DAYS}\n{settings}"  # in TOML, a plain key must come before any table
    if "basis_from" not in settings:
        settings += _BASIS_TABLE
    settings_file.write_text(_FIRST_LINE + settings)
