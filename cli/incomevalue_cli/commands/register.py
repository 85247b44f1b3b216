"""These commands make a home, and keep its register of participants."""

from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
import typer
from typer import Argument, Option

from incomevalue.files.feeds.layout import parse_layout, read_layout_text
from incomevalue.pvf.participants import parse_participant
from incomevalue_cli.commands.options import HomeFolder, Out
from incomevalue_cli.printing import terminal
from incomevalue_gateway.overview import not_allowed_warnings
from incomevalue_gateway.setup import add_participant, init_home, remove_participant
from incomevalue_gateway.sftp.keys import fingerprint, host_keys, public_keys
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.register import Registration
from incomevalue_gateway.store.settings import Config

Number = Annotated[str, Argument(help="Its participant number, which is also its SFTP user.")]
_CADENCES = ("weekly", "monthly", "daily")


def _option_for(whom: str, help: str, **more: Any) -> Any:
    """Make an option that `--help` lists under the heading "For ..."."""
    return Option(help=help, rich_help_panel=f"For {whom}", **more)


def _cadence_option(kind: str) -> Any:
    return _option_for("a distributor", f"{kind}: weekly, monthly, daily or never. May be repeated.", metavar="WHEN")


def init(home: HomeFolder) -> None:
    """Make a home folder with safe settings and an empty register."""

    folder = init_home(home)
    first, *for_fips = host_keys(folder)
    print(f"made {folder.root}; its settings are in {folder.settings.name}")
    print(f"the SFTP host key is {first.get_fingerprint()}")
    for key in for_fips:
        print(f"clients in FIPS mode see its RSA key, {key.get_fingerprint()}")
    print("next, `incomevalue participant add` each distributor and carrier")
    _warn(folder)


def add(
    number: Number,
    home: HomeFolder,
    role: Annotated[Literal["carrier", "distributor", "market"] | None, Option(help="Needed for a new one.")] = None,
    name: Annotated[str | None, Option(help="Needed for a new one.")] = None,
    key: Annotated[list[Path] | None, _option_for("SFTP", "A file of public keys. May be repeated.")] = None,
    max_mb: Annotated[int | None, _option_for("SFTP", "The most that its inbox may hold; else 4096.", min=1)] = None,
    max_sessions: Annotated[int | None, _option_for("SFTP", "At once; else 4.", min=1)] = None,
    layout: Annotated[Path | None, _option_for("a carrier", "Describes its export; a copy is kept.")] = None,
    distributor: Annotated[
        list[str] | None, _option_for("a carrier", "One that it may send to; else any. May be repeated.")
    ] = None,
    feed_days: Annotated[int | None, _option_for("a carrier", "Its feed is overdue after so many days.", min=1)] = None,
    pvf: Annotated[list[str] | None, _cadence_option("The full file, by default weekly")] = None,
    pff: Annotated[list[str] | None, _cadence_option("Values only")] = None,
    pnf: Annotated[list[str] | None, _cadence_option("New contracts")] = None,
    pff_on: Annotated[
        list[str] | None, _option_for("a distributor", "Its daily PFF follows each `payment` or `issue`, or has `all`.")
    ] = None,
    envelope: Annotated[bool | None, _option_for("a distributor", "Wrap its files in Datatrak's HDR and END.")] = None,
) -> None:
    """Register a carrier, a distributor or a sender of market files; or change the given parts of its entry."""

    folder = Home(home)
    number = parse_participant(number)
    layout_copy = read_layout_text(layout) if layout else None
    if layout_copy:
        parse_layout(layout_copy)  # refuse a bad layout here, and not when the first feed comes
    entry_fields = {
        "keys": _read_keys(key),
        "distributors": _parse_numbers(distributor),
        "max_mb": max_mb,
        "max_sessions": max_sessions,
        "layout": layout_copy,
        "feed_days": feed_days,
    }
    file_fields = {
        "pvf": _parse_choices("pvf", pvf, _CADENCES, "never"),
        "pff": _parse_choices("pff", pff, _CADENCES, "never"),
        "pnf": _parse_choices("pnf", pnf, _CADENCES, "never"),
        "pff_on": _parse_choices("pff-on", pff_on, ("payment", "issue"), "all"),
        "envelope": envelope,
    }
    had_register = folder.register.exists()
    entry = add_participant(folder, number, role, name, _only_given(entry_fields), _only_given(file_fields))

    terminal.table(pl.DataFrame([_table_row(number, entry, folder.config())]))
    if not had_register:
        terminal.say("this home now keeps a register, and takes no row for anyone who is not in it")
    if not entry.keys:
        terminal.say(f"{number} has no key, so it cannot use SFTP; --key gives it one")
    _warn(folder)


def list_(home: HomeFolder, out: Out = None) -> None:
    """List the register."""

    config = Home(home).config()
    if config.participants is None:
        print("this home keeps no register, so it takes any participant's number")
    elif entries := config.participants.participants:
        rows = [_table_row(number, entry, config) for number, entry in entries.items()]
        terminal.result(pl.DataFrame(rows, infer_schema_length=None), out, len(rows))
    else:
        print("the register is empty")


def remove(number: Number, home: HomeFolder) -> None:
    """Take a participant out of the register. Its folders and its book are kept."""

    folder = Home(home)
    entry = remove_participant(folder, parse_participant(number))
    print(terminal.harmless(f"removed the {entry.role} {entry.name}"))
    _warn(folder)


def _split_commas(values: list[str]) -> list[str]:
    """Flatten a repeated option, each of whose values may be a list with commas."""
    return [word.strip() for word in ",".join(values).split(",")]


def _read_keys(paths: list[Path] | None) -> list[str] | None:
    if not paths:
        return None
    keys = []
    for path in paths:
        keys += public_keys(path)
    return list(dict.fromkeys(keys))  # each key once, in order


def _parse_numbers(values: list[str] | None) -> list[str] | None:
    if not values:
        return None
    return sorted({parse_participant(word) for word in _split_commas(values)})


def _parse_choices(option: str, values: list[str] | None, choices: tuple[str, ...], empty: str) -> list[str] | None:
    """Parse an option that takes any of `choices`, or the word `empty` for an empty list. None means not given."""
    if not values:
        return None
    words = _split_commas(values)
    if words == [empty]:
        return []
    if not set(words) <= set(choices):
        raise typer.BadParameter(f"takes any of {', '.join(choices)}; or {empty} alone", param_hint=f"--{option}")
    return [choice for choice in choices if choice in words]


def _only_given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _table_row(number: str, entry: Registration, config: Config) -> dict[str, str | None]:
    sends_to = None
    files = None
    if entry.role == "carrier":
        sends_to = " ".join(entry.distributors) or "any"
    elif entry.role == "distributor":
        files = _describe_files(config.distributor(number))
    return {
        "number": number,
        "role": entry.role,
        "name": entry.name,
        "sends_to": sends_to,
        "layout": entry.layout.name if entry.layout else None,
        "files": files,
        "keys": " ".join(map(fingerprint, entry.keys)) or None,
    }


def _describe_files(distributor: Distributor) -> str:
    """Say which files a distributor gets, and when."""
    phrases = [f"{kind} {' and '.join(distributor.cadences(kind))}" for kind in distributor.kinds(None)]
    if distributor.pff_on:
        phrases.append(f"pff on {' and '.join(distributor.pff_on)}")
    if distributor.envelope:
        phrases.append("in an envelope")
    return ", ".join(phrases) or "none"


def _warn(home: Home) -> None:
    terminal.warn(not_allowed_warnings(home, home.config()))
