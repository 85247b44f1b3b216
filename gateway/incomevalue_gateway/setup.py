"""These functions make a new home with safe settings, and edit its register of participants."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from incomevalue.errors import InputError
from incomevalue.files.atomic import write_atomically
from incomevalue_gateway.sftp.keys import host_key
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.register import Register, Registration, Role
from incomevalue_gateway.store.settings import Config, plain_message

#: The settings that `init` gives a new home.
SAFE_SETTINGS = {"format_version": 1, "strict": True, "carry_days": 35}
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
#: The fields of a registration that only one role can have.
_ROLE_OF_FIELD: dict[str, Role] = {
    "layout": "carrier",
    "distributors": "carrier",
    "feed_days": "carrier",
    "files": "distributor",
}


def settings_text(chosen: dict[str, Any]) -> str:
    """Return a settings file that has each simple setting with its meaning. Those not `chosen` are commented out."""
    defaults = Config().model_dump(mode="json") | {"profile": "our-codes.toml"}
    lines = [_OPENING]
    for name, field in Config.model_fields.items():
        value = chosen.get(name, defaults[name])
        if value is None or isinstance(value, dict):
            continue
        lines += textwrap.wrap(f"{field.description}.", 118, initial_indent="# ", subsequent_indent="# ")
        assignment = f"{name} = {json.dumps(value)}"
        lines.append(assignment if name in chosen else f"# {assignment}")
        lines.append("")
    return "\n".join(lines).rstrip() + "\n" + _TABLES


def init_home(root: Path, settings: str = settings_text(SAFE_SETTINGS)) -> Home:
    """Make a home with these settings, an SFTP host key and a register. Refuse a folder that already has settings."""
    if (root / "incomevalue.toml").exists():
        raise InputError(
            f"{root}: already has settings, which stay as they are. To make it as safe as a new home, set "
            "strict = true and carry_days = 35 in its incomevalue.toml, and use `participant add`"
        )
    home = Home(root, create=True)
    host_key(home.host_key)
    with _editing_register(home):  # this writes an empty register, if there is none
        write_atomically(home.settings, settings.encode())
    home.config()  # reading the settings makes the ledger remember that the home has them
    return home


@contextmanager
def _editing_register(home: Home) -> Iterator[dict[str, Registration]]:
    """Lock the register, let the caller change its entries, and write it whole unless the caller raises an error."""
    lock = home.lock("register", patience=10)
    if lock is None:
        raise InputError(f"{home.register}: another command is changing it")
    with lock:
        register = home.read_register() or Register()
        entries = dict(register.participants)
        yield entries
        Register(participants=dict(sorted(entries.items()))).write(home.register)
        home.read_register()  # reading the register makes the ledger remember that the home has one


def add_participant(
    home: Home, number: str, role: Role | None, name: str | None, given: dict[str, Any], files: dict[str, Any]
) -> Registration:
    """Add a participant to the register, or change one that is there, and make its folders.

    `given` has fields of its Registration, and `files` has fields of a Distributor. Each replaces what the entry had.
    """
    config = home.config()
    with _editing_register(home) as entries:
        fields = _starting_fields(number, entries.get(number), role, name) | given
        entry = _validate(number, fields, files)
        _check_entry(number, entry, entries, config)
        entries[number] = entry
        (home.outbox / number).mkdir(exist_ok=True)
        if entry.sends:
            (home.inbox / number).mkdir(exist_ok=True)
    return entry


def _starting_fields(number: str, old: Registration | None, role: Role | None, name: str | None) -> dict[str, Any]:
    """Return the fields of a participant's old entry, or those of a new one. A role or a name cannot be changed."""
    if old is None:
        if not (role and name):
            raise InputError(f"{number} is new to the register, so it needs --role and --name")
        return {"role": role, "name": name, "added": now()}
    if role not in (None, old.role) or name not in (None, old.name):
        raise InputError(f"{number} is already the {old.role} {old.name}; `participant remove` it first")
    return vars(old)  # `dict(old)` would take the field `keys` for a method


def _validate(number: str, fields: dict[str, Any], files: dict[str, Any]) -> Registration:
    try:
        if files:
            old_files = dict(fields.get("files") or {})
            fields = fields | {"files": Distributor(**(old_files | files))}
        return Registration(**fields)
    except ValidationError as error:
        problem = error.errors()[0]
        field = [str(part) for part in problem["loc"][:1]]  # this is empty if no one field is at fault
        raise InputError(": ".join([number, *field, plain_message(problem["msg"])])) from None


def _check_entry(number: str, entry: Registration, entries: dict[str, Registration], config: Config) -> None:
    """Raise InputError unless an entry agrees with its own role, with the other entries and with the settings."""
    for field, role in _ROLE_OF_FIELD.items():
        if getattr(entry, field) and entry.role != role:
            raise InputError(f"{number}: only a {role} has {field.replace('_', ' ')}, and this is a {entry.role}")
    # A distributor that the entry already listed may have been removed since. That does not stop other changes.
    already_listed = entries[number].distributors if number in entries else []
    register = Register(participants=entries)
    for distributor in entry.distributors:
        if distributor not in already_listed and not register.is_a("distributor", distributor):
            raise InputError(f"{distributor} is not a registered distributor; add it first")
    if setting := config.conflicting_setting(number, entry):
        raise InputError(f"the settings already have {setting}; take it out of them first")


def remove_participant(home: Home, number: str) -> Registration:
    """Remove a participant from the register, and return its entry. Its folders and its book stay."""
    with _editing_register(home) as entries:
        if number not in entries:
            raise InputError(f"{number} is not in the register")
        return entries.pop(number)
