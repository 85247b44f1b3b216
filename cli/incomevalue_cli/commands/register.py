"""Commands that make a home, and keep its register."""

from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
import typer
from typer import Argument, Option

from incomevalue.files.feeds.layout import layout_text, parse_layout
from incomevalue.pvf.participants import participant
from incomevalue_cli.commands.options import HomeFolder, Out
from incomevalue_cli.printing import terminal
from incomevalue_gateway.overview import shut_out
from incomevalue_gateway.setup import add_participant, init_home, remove_participant
from incomevalue_gateway.sftp.keys import fingerprint, host_keys, public_keys
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.register import Registration
from incomevalue_gateway.store.settings import Config

Number = Annotated[str, Argument(help="Its participant number, which is also its SFTP user.")]
_CADENCES = ("weekly", "monthly", "daily")


def _for(whom: str, help: str, **more: Any) -> Any:
    return Option(help=help, rich_help_panel=f"For {whom}", **more)


def _cadences(kind: str) -> Any:
    return _for("a distributor", f"{kind}: weekly, monthly, daily or never. May be repeated.", metavar="WHEN")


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
    key: Annotated[list[Path] | None, _for("SFTP", "A file of public keys. May be repeated.")] = None,
    max_mb: Annotated[int | None, _for("SFTP", "The most that its inbox may hold; else 4096.", min=1)] = None,
    max_sessions: Annotated[int | None, _for("SFTP", "At once; else 4.", min=1)] = None,
    layout: Annotated[Path | None, _for("a carrier", "Describes its export; a copy is kept.")] = None,
    distributor: Annotated[
        list[str] | None, _for("a carrier", "One that it may send to; else any. May be repeated.")
    ] = None,
    feed_days: Annotated[int | None, _for("a carrier", "Its feed is overdue after so many days.", min=1)] = None,
    pvf: Annotated[list[str] | None, _cadences("The full file, by default weekly")] = None,
    pff: Annotated[list[str] | None, _cadences("Values only")] = None,
    pnf: Annotated[list[str] | None, _cadences("New contracts")] = None,
    pff_on: Annotated[
        list[str] | None, _for("a distributor", "Its daily PFF follows each `payment` or `issue`, or has `all`.")
    ] = None,
    envelope: Annotated[bool | None, _for("a distributor", "Wrap its files in Datatrak's HDR and END.")] = None,
) -> None:
    """Register a carrier, a distributor or a sender of market files; or change the given parts of its entry."""

    folder, number = Home(home), participant(number)
    if written := layout_text(layout) if layout else None:
        parse_layout(written)
    given: dict[str, Any] = {
        "keys": key and [*dict.fromkeys(line for path in key for line in public_keys(path))],
        "distributors": distributor and sorted({participant(one) for one in _words(distributor)}),
        **{"max_mb": max_mb, "max_sessions": max_sessions, "layout": written, "feed_days": feed_days},
    }
    files = {
        name: _chosen(name, words, _CADENCES, "never") for name, words in (("pvf", pvf), ("pff", pff), ("pnf", pnf))
    }
    files["pff_on"] = _chosen("pff-on", pff_on, ("payment", "issue"), "all")
    had_register = folder.register.exists()
    entry = add_participant(folder, number, role, name, _said(given), _said(files | {"envelope": envelope}))
    terminal.table(pl.DataFrame([_described(number, entry, folder.config())]))
    terminal.say(*["this home now keeps a register, and takes no row for anyone who is not in it"] * (not had_register))
    terminal.say(*[f"{number} has no key, so it cannot use SFTP; --key gives it one"] * (not entry.keys))
    _warn(folder)


def list_(home: HomeFolder, out: Out = None) -> None:
    """List the register."""

    config = Home(home).config()
    if config.participants is None:
        print("this home keeps no register, so it takes any participant's number")
    elif entries := config.participants.participants:
        rows = [_described(number, entry, config) for number, entry in entries.items()]
        terminal.result(pl.DataFrame(rows, infer_schema_length=None), out, len(rows))
    else:
        print("the register is empty")


def remove(number: Number, home: HomeFolder) -> None:
    """Take a participant out of the register. Its folders and its book are kept."""

    folder = Home(home)
    entry = remove_participant(folder, participant(number))
    print(terminal.harmless(f"removed the {entry.role} {entry.name}"))
    _warn(folder)


def _words(given: list[str]) -> list[str]:
    return [word.strip() for text in given for word in text.split(",")]


def _chosen(option: str, given: list[str] | None, choices: tuple[str, ...], none: str) -> list[str] | None:
    if not given:
        return None
    if (words := _words(given)) != [none] and not set(words) <= set(choices):
        raise typer.BadParameter(f"takes any of {', '.join(choices)}; or {none} alone", param_hint=f"--{option}")
    return [choice for choice in choices if choice in words]


def _said(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _described(number: str, entry: Registration, config: Config) -> dict[str, str | None]:
    wants = config.distributor(number)
    files = [f"{kind} {' and '.join(wants.cadences(kind))}" for kind in wants.kinds(None)]
    files += [f"pff on {' and '.join(wants.pff_on)}"] * bool(wants.pff_on) + ["in an envelope"] * wants.envelope
    return {
        "number": number,
        "role": entry.role,
        "name": entry.name,
        "sends_to": (" ".join(entry.distributors) or "any") if entry.role == "carrier" else None,
        "layout": entry.layout.name if entry.layout else None,
        "files": (", ".join(files) or "none") if entry.role == "distributor" else None,
        "keys": " ".join(map(fingerprint, entry.keys)) or None,
    }


def _warn(home: Home) -> None:
    terminal.say(*(f"warning: {problem}" for problem in shut_out(home, home.config())))
