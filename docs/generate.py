"""Rewrites what follows from the code: the marked tables in docs/, the AsyncAPI file and deploy/'s Redis files."""

import json
import re
from pathlib import Path

import yaml

from incomevalue.actuarial import contracts
from incomevalue.market import curve_columns, quotes
from incomevalue.messaging.access import USERS, acl, password_variable
from incomevalue.messaging.asyncapi import asyncapi
from incomevalue.messaging.settings import PREFIX, WebSettings
from incomevalue.pvf.profile import SHIPPED
from incomevalue.pvf.record_layouts import LAYOUTS
from incomevalue.reject_codes import RejectCode
from incomevalue_cli.launch.server import DURABLE
from incomevalue_gateway.service import GatewaySettings
from incomevalue_gateway.sftp.service import SftpSettings
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config

ROOT = Path(__file__).parents[1]


def table(headers, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (headers, ["---"] * len(headers), *rows))


def columns(listed):
    def meaning(column):
        if not column.choices:
            return column.meaning
        choices = ", ".join(f"`{choice}`" for choice in column.choices)
        return f"{column.meaning}: {choices}"

    return table(["Column", "Meaning"], ([f"`{column.name}`", meaning(column)] for column in listed))


def settings(fields, name=str):
    def default(field):
        if field.is_required():
            return "needed"
        if field.default in (None, {}, []):
            return ""
        if isinstance(field.default, bool):
            return f"`{str(field.default).lower()}`"
        return f"`{field.default}`"

    def meaning(field):
        return field.description.replace("[the server](server.md)", "[your own Redis](deployment.md#your-own-redis)")

    return table(
        ["Setting", "Default", "Meaning"],
        ([f"`{name(key)}`", default(field), meaning(field)] for key, field in fields.items()),
    )


def moves(record):
    arrows = [f"  {start} --> {end}: {name}" for name, (starts, end) in record.MOVES.items() for start in starts]
    return "\n".join(
        ["```mermaid", "stateDiagram-v2", f"  [*] --> {record.model_fields['state'].default}", *arrows, "```"]
    )


def layouts():
    def fields(layout):
        listed = [f"`{field.name}` {field.place}" for field in layout.fields]
        has_numbered_slots = "_1" in listed[1]
        if has_numbered_slots:
            return f"{', '.join(listed[:5])}, and so on to {listed[-1]}"
        return ", ".join(listed)

    return table(
        ["Record", "Fields and positions"], ([f"{layout.kind} {layout.title}", fields(layout)] for layout in LAYOUTS)
    )


def codes():
    rows = []
    for name, entries in re.findall(r"^\[(\w+)\]\n((?:.+\n)+)", SHIPPED.read_text(), re.MULTILINE)[1:]:
        found = re.findall(r'(\w+) = "(.*)" +# (\w+)', entries)
        marked = (
            ", ".join(f"`{code}` {meaning}" for code, meaning, status in found if status == wanted)
            for wanted in ("confirmed", "ours")
        )
        rows.append([f"`{name}`", *marked])
    return table(["List", "Confirmed", "Ours"], rows)


def alarms():
    rules = yaml.safe_load((ROOT / "deploy/alarms.yml").read_text())["groups"][0]["rules"]
    return table(["Alarm", "Means", "Do"], ([rule["alert"], *rule["annotations"].values()] for rule in rules))


def generated():
    """Return the text that each generated file should hold, by its path."""
    tables = {
        "feed columns": columns(contracts.COLUMNS),
        "reject codes": table(["Code", "Meaning"], ([f"`{code.value}`", code.meaning] for code in RejectCode)),
        "quote columns": columns(quotes.COLUMNS),
        "curve columns": columns(curve_columns.COLUMNS),
        "a run's moves": moves(Run),
        "layouts": layouts(),
        "codes": codes(),
        "alarms": alarms(),
        "environment": settings(
            GatewaySettings.model_fields | WebSettings.model_fields | SftpSettings.model_fields,
            lambda n: PREFIX + n.upper(),
        ),
        "home settings": settings(Config.model_fields),
        "distributor settings": settings(Distributor.model_fields),
    }
    marked = re.compile(r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = {
        page: marked.sub(lambda m: f"{m[1]}{tables[m[2]]}\n{m[3]}", page.read_text()) for page in ROOT.glob("docs/*.md")
    }
    return pages | {
        ROOT / "docs/asyncapi.json": json.dumps(asyncapi(), indent=1) + "\n",
        ROOT / "deploy/users.acl": acl({user: f">${password_variable(user)}" for user in USERS}),
        ROOT / "deploy/redis.conf": f"bind 127.0.0.1\naclfile users.acl\n{DURABLE}",
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content)
