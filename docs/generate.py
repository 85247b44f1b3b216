"""This script rewrites what follows from the code: the marked tables in docs/, AsyncAPI, and the files for Redis."""

import json
import re
from pathlib import Path

import yaml

from incomevalue.actuarial import contracts
from incomevalue.market import curve_columns, quotes
from incomevalue.messaging.access import USERS, acl, password_variable
from incomevalue.messaging.asyncapi import asyncapi
from incomevalue.messaging.settings import PREFIX, StatefulSettings, WebSettings
from incomevalue.pvf.profile import SHIPPED_PROFILE
from incomevalue.pvf.record_layouts import LAYOUTS
from incomevalue.reject_codes import RejectCode
from incomevalue_cli.launch.embedded_redis import DURABLE
from incomevalue_gateway.app import GatewaySettings
from incomevalue_gateway.sftp.service import SftpSettings
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config

ROOT = Path(__file__).parents[1]


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def columns(listed):
    """Tabulate a file's columns, with their choices."""
    rows = []
    for column in listed:
        meaning = column.meaning
        if column.choices:
            meaning += ": " + ", ".join(f"`{choice}`" for choice in column.choices)
        rows.append([f"`{column.name}`", meaning])
    return table(["Column", "Meaning"], rows)


def settings(fields, name=str):
    """Tabulate a pydantic model's fields. `name` turns a field's name into the setting's."""

    def default(field):
        if field.is_required():
            return "needed"
        if field.default in (None, {}, []):
            return ""
        if isinstance(field.default, bool):
            return f"`{str(field.default).lower()}`"
        return f"`{field.default}`"

    rows = [[f"`{name(key)}`", default(field), field.description] for key, field in fields.items()]
    return table(["Setting", "Default", "Meaning"], rows)


def moves(record):
    """Draw a record's states and transitions, in Mermaid."""
    lines = ["```mermaid", "stateDiagram-v2", f"  [*] --> {record.model_fields['state'].default}"]
    for name, (starts, end) in record.MOVES.items():
        lines += [f"  {start} --> {end}: {name}" for start in starts]
    return "\n".join([*lines, "```"])


def layouts():
    """Tabulate the PVF records' fields and positions."""

    def fields(layout):
        listed = [f"`{field.name}` {field.place}" for field in layout.fields]
        has_numbered_slots = "_1" in listed[1]
        if has_numbered_slots:
            return f"{', '.join(listed[:5])}, and so on to {listed[-1]}"
        return ", ".join(listed)

    rows = [[f"{layout.kind} {layout.title}", fields(layout)] for layout in LAYOUTS]
    return table(["Record", "Fields and positions"], rows)


def codes():
    """Tabulate the PVF profile's codes. The file is read as text, since a comment gives each code's status."""
    sections = re.findall(r"^\[(\w+)\]\n((?:.+\n)+)", SHIPPED_PROFILE.read_text(), re.MULTILINE)
    rows = []
    for name, lines in sections[1:]:
        entries = re.findall(r'(\w+) = "(.*)" +# (\w+)', lines)
        row = [f"`{name}`"]
        for wanted in ("confirmed", "ours"):
            row.append(", ".join(f"`{code}` {meaning}" for code, meaning, status in entries if status == wanted))
        rows.append(row)
    return table(["List", "Confirmed", "Ours"], rows)


def alarms():
    rules = yaml.safe_load((ROOT / "deploy/alarms.yml").read_text())["groups"][0]["rules"]
    rows = [[rule["alert"], rule["annotations"]["summary"], rule["annotations"]["action"]] for rule in rules]
    return table(["Alarm", "Means", "Do"], rows)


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
            StatefulSettings.model_fields
            | GatewaySettings.model_fields
            | WebSettings.model_fields
            | SftpSettings.model_fields,
            lambda name: PREFIX + name.upper(),
        ),
        "home settings": settings(Config.model_fields),
        "distributor settings": settings(Distributor.model_fields),
    }
    marked = re.compile(r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)

    def refill(match):
        opening, name, closing = match.groups()
        return f"{opening}{tables[name]}\n{closing}"

    pages = {page: marked.sub(refill, page.read_text()) for page in ROOT.glob("docs/*.md")}
    return pages | {
        ROOT / "docs/asyncapi.json": json.dumps(asyncapi(), indent=1) + "\n",
        ROOT / "deploy/users.acl": acl({user: f">${password_variable(user)}" for user in USERS}),
        ROOT / "deploy/redis.conf": f"bind 127.0.0.1\naclfile users.acl\n{DURABLE}",
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content)
