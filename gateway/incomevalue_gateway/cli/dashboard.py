"""`status` for a person."""

from typing import Any

import polars as pl

from incomevalue_gateway.cli import show


def show_status(report: dict[str, Any]) -> None:
    busy = [row for row in report.get("backlog", []) if row["lag"] or row["pending"]]
    print(f"The gateway is {'running' if report['running'] else 'not running'}.")
    if report["server"] == "up":
        print(
            f"Latest curve: {report['latest_curve'] or 'none'}. "
            f"Backlog: {sum(row['lag'] + row['pending'] for row in busy)}. "
            f"Dead letters: {report['dead_letter_count']}."
        )
    else:
        print(f"The server {report['server']}.")
    runs = [
        run | {"note": f"waits for {run['note']}"}
        if run["note"] and run["state"] in ("waiting", "valuing", "sealed")
        else run
        for run in report["runs"]
    ]
    _section("Runs", runs, "id", "carrier", "valuation_date", "state", "contracts_valued", "contracts_rejected", "note")
    _section("Feeds", report["feeds"], "id", "file", "carrier", "state", "rows_accepted", "rows_rejected", "notes")
    _section("Market files", report["market_files"], "id", "file", "state", "notes")
    _section(f"Not published ({report['not_published_count']})", report["not_published"], "what", "problem")
    _section("Backlog", busy, "stream", "lag", "pending")
    _section("Dead letters", report.get("dead_letters", []), "id", "stream", "subject", "error")


def _section(title: str, rows: list[dict[str, Any]], *names: str) -> None:
    cells = [{name: ("\n".join(row[name]) if name == "notes" else row[name]) for name in names} for row in rows]
    if cells:
        table = pl.DataFrame(cells, infer_schema_length=None)
        show.table(
            table.with_columns(pl.col(pl.String).replace("", None)), title, most_rows=len(cells), captioned=False
        )
