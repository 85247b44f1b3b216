"""Making a home with safe settings, and keeping its register of participants."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from incomevalue.errors import InputError
from incomevalue.files.output import write_whole
from incomevalue_gateway.sftp.keys import host_key
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.register import Register, Registration, Role
from incomevalue_gateway.store.settings import Config, plain_message

SAFE = {"format_version": 1, "strict": True, "carry_days": 35}
_OPENING = """\
# This home's settings. A change needs no restart. A line that starts with # shows a default. See docs/settings.md.
"""
_TABLES = """
# The curve's mortality basis from each date on. Without this it is the standard's, a2000; docs/market.md compares them.
# [basis_from]
# 2025-01-01 = "iam2012-basic"

# What market files of this name do not say themselves.
# [market_files."quotes-*.csv"]
# market = "US"
"""
_ONLY_FOR: dict[str, Role] = {
    "layout": "carrier",
    "distributors": "carrier",
    "feed_days": "carrier",
    "files": "distributor",
}


def settings_text(chosen: dict[str, Any]) -> str:
    """Every plain setting with its meaning; those that are not `chosen` are comments."""
    lines, defaults = [_OPENING], Config().model_dump(mode="json") | {"profile": "our-codes.toml"}
    for name, field in Config.model_fields.items():
        if not isinstance(value := chosen.get(name, defaults[name]), dict | None):
            lines += textwrap.wrap(f"{field.description}.", 118, initial_indent="# ", subsequent_indent="# ")
            lines += ["# " * (name not in chosen) + f"{name} = {json.dumps(value)}", ""]
    return "\n".join(lines).rstrip() + "\n" + _TABLES


def init_home(root: Path, settings: str = settings_text(SAFE)) -> Home:
    if (root / "incomevalue.toml").exists():
        raise InputError(
            f"{root}: already has settings, which stay as they are. To make it as safe as a new home, set "
            "strict = true and carry_days = 35 in its incomevalue.toml, and use `participant add`"
        )
    home = Home(root, create=True)
    host_key(home.host_key)
    with _editing(home):
        write_whole(home.settings, settings.encode())
    home.config()  # from now on, the home knows that it has settings
    return home


@contextmanager
def _editing(home: Home) -> Iterator[dict[str, Registration]]:
    if (lock := home.lock("register", patience=10)) is None:
        raise InputError(f"{home.register}: another command is changing it")
    with lock:
        yield (entries := dict((home.read_register() or Register()).participants))
        Register(participants=dict(sorted(entries.items()))).write(home.register)
        home.read_register()  # from now on, the home knows that it keeps one


def add_participant(
    home: Home, number: str, role: Role | None, name: str | None, given: dict[str, Any], files: dict[str, Any]
) -> Registration:
    """Or change one: what is `given`, of an entry's fields or of its `files`, replaces what it had."""
    config = home.config()
    with _editing(home) as entries:
        if (old := entries.get(number)) is None and not (role and name):
            raise InputError(f"{number} is new to the register, so it needs --role and --name")
        if old and (role not in (None, old.role) or name not in (None, old.name)):
            raise InputError(f"{number} is already the {old.role} {old.name}; `participant remove` it first")
        fields: dict[str, Any] = (vars(old) if old else {"role": role, "name": name, "added": now()}) | given
        try:
            if files:
                fields["files"] = Distributor(**dict(fields.get("files") or {}) | files)
            entry = Registration(**fields)
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(
                ": ".join([number, *map(str, problem["loc"][:1]), plain_message(problem["msg"])])
            ) from None
        _check(number, entry, entries, config)
        entries[number] = entry
        for box in (home.outbox, *[home.inbox] * entry.sends):
            (box / number).mkdir(exist_ok=True)
    return entry


def _check(number: str, entry: Registration, entries: dict[str, Registration], config: Config) -> None:
    for name, role in _ONLY_FOR.items():
        if getattr(entry, name) and entry.role != role:
            raise InputError(f"{number}: only a {role} has {name.replace('_', ' ')}, and this is a {entry.role}")
    was = entries[number].distributors if number in entries else []
    register = Register(participants=entries)
    if unknown := [n for n in entry.distributors if n not in was and not register.is_a("distributor", n)]:
        raise InputError(f"{unknown[0]} is not a registered distributor; add it first")
    if twice := config.conflicting_setting(number, entry):
        raise InputError(f"the settings already have {twice}; take it out of them first")


def remove_participant(home: Home, number: str) -> Registration:
    """Its folders and its book stay."""
    with _editing(home) as entries:
        if number not in entries:
            raise InputError(f"{number} is not in the register")
        return entries.pop(number)
