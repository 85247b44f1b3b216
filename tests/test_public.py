"""What has been released keeps working. A release adds new lines to public.txt, and changes none."""

import inspect
from enum import EnumType
from pathlib import Path

import typer

import incomevalue
from incomevalue.actuarial import contracts
from incomevalue.files.facts import FACTS
from incomevalue.market import curve_columns, quotes
from incomevalue.messaging.events import PUBLIC
from incomevalue.messaging.settings import StatefulSettings, WebSettings
from incomevalue.rejects import REJECTS
from incomevalue_cli import main
from incomevalue_gateway.app import GatewaySettings
from incomevalue_gateway.sftp.service import SftpSettings
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.settings import Config
from market_web.application import application


def commands(group, prefix="incomevalue"):
    for name, command in group.commands.items():
        yield f"{prefix} {name}", {flag for option in command.params for flag in option.opts if flag.startswith("-")}
        yield from commands(command, f"{prefix} {name}") if hasattr(command, "commands") else ()


def parts_of(public):
    """A function's or a class's arguments, an enumeration's codes, or a result's attributes."""
    if isinstance(public, EnumType):
        return [member.value for member in public]
    if public is incomevalue.Report:
        return [name for name in vars(public) if not name.startswith("_")]
    if public is incomevalue.Basis or (isinstance(public, type) and issubclass(public, Exception)):
        return ()  # callers do not make these
    return inspect.signature(public).parameters


def surface():
    found = dict(commands(typer.main.get_command(main.application(lambda _: True))))
    for name in incomevalue.__all__:
        found[f"incomevalue.{name}"] = parts_of(getattr(incomevalue, name))
    found |= {
        name: [column.name for column in table.COLUMNS]
        for name, table in (("feed", contracts), ("quotes", quotes), ("curve file", curve_columns))
    }
    found["rejects"] = REJECTS.names()
    found["facts after a name"] = FACTS
    found |= {stream: model.model_fields for model, stream in PUBLIC.items()}
    found |= {
        name: model.model_fields
        for name, model in (("settings", Config), ("distributor", Distributor), ("environment", GatewaySettings))
    }
    for settings in (WebSettings, SftpSettings, StatefulSettings):
        found["environment"] = {*found["environment"], *settings.model_fields}
    for path, methods in application(None, None).openapi()["paths"].items():
        found[path] = [parameter["name"] for method in methods.values() for parameter in method.get("parameters", ())]
    return {name: set(parts) for name, parts in found.items()}


def test_nothing_public_has_gone_and_all_of_it_is_listed():
    listed = {}
    for line in Path(__file__).with_name("public.txt").read_text().splitlines():
        name, _, parts = line.partition(":")
        listed.setdefault(name, set()).update(parts.split())
    assert surface() == listed
