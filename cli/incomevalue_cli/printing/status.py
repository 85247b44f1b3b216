"""These functions print the report of `status` for a person."""

from collections.abc import Callable
from typing import Any

import polars as pl

from incomevalue_cli.printing import terminal

Row = dict[str, Any]


def show_status(report: Row) -> None:
    """Print the same report that `status --json` gives, and leave out the sections that are empty."""
    backlog = [row for row in report.get("backlog", []) if row["lag"] or row["pending"]]
    print(f"The gateway is {'running' if report['running'] else 'not running'}.")
    if report["server"] == "up":
        _show_market(report, backlog)
    else:
        print(f"The server {report['server']}.")
    for problem in report["problems"]:
        print(f"Problem: {problem}")

    columns = ["carrier", "name", "as_of", "age_days", "contracts", "next_run"]
    _section("Carriers", report["carriers"], columns, _carrier_notes)
    _section("Not collected", report["uncollected"], ["participant", "files", "oldest_days"])
    columns = ["id", "carrier", "valuation_date", "curve", "now"]
    _section("Sent on a curve since revised", report.get("on_revised_curves", []), columns, _how_to_revalue)
    columns = ["id", "carrier", "valuation_date", "state", "contracts_valued", "contracts_rejected"]
    _section("Runs", report["runs"], columns, _run_notes)
    columns = ["id", "carrier", "state", "rows_accepted", "rows_rejected", "file"]
    _section("Feeds", report["feeds"], columns, lambda feed: feed["notes"])
    _section("Market files", report["market_files"], ["id", "state", "file"], lambda file: file["notes"])
    if report["not_published"]:
        print(f"\nNot published ({report['not_published_count']})")
        for fit in report["not_published"]:
            print(f"  {fit['what']}: {'; '.join([fit['problem'], *fit['notes']])}")
    _section("Backlog", backlog, ["stream", "lag", "pending"])
    _section("Dead letters", report.get("dead_letters", []), ["id", "stream", "subject"], lambda row: [row["error"]])


def _show_market(report: Row, backlog: list[Row]) -> None:
    print(
        f"Latest curve: {report['latest_curve'] or 'none'}. "
        f"Backlog: {sum(row['lag'] + row['pending'] for row in backlog)}. "
        f"Dead letters: {report['dead_letter_count']}."
    )
    curve = report["curve"]
    if not curve:
        return
    marks = [name.replace("_", " ") for name in ("thin", "made_up") if curve[name]]
    marks += [f"{name}: {curve[name]}" for name in ("basis", "panel", "method", "spreads_date") if curve[name]]
    print(f"  {'; '.join(marks)}")
    for note in curve["notes"]:
        print(f"  Note: {note}")


def _carrier_notes(carrier: Row) -> list[str]:
    notes = []
    if carrier["overdue"]:
        notes.append(f"its feed is overdue: none has been accepted for {carrier['days_since_feed']:,} days")
    if carrier["carried"]:
        notes.append(f"{carrier['carried']:,} contracts go out with an earlier value, until it fixes their rows")
    return notes


def _how_to_revalue(run: Row) -> list[str]:
    advice = f"`incomevalue revalue {run['carrier']} --date {run['valuation_date']}` sends new files"
    if run["now"] == "withdrawn":
        advice += ", once there is a curve"
    return [advice]


def _run_notes(run: Row) -> list[str]:
    """Return a run's note. That of a run in progress names what it is waiting for."""
    if run["note"] and run["state"] in ("waiting", "valuing", "sealed"):
        return [f"waits for {run['note']}"]
    return [run["note"]]


def _section(
    title: str, rows: list[Row], columns: list[str], notes_of: Callable[[Row], list[str]] | None = None
) -> None:
    """Print a table. Each row's notes go beneath it, where there is room, under the value of its first column."""
    if not rows:
        return
    table = pl.DataFrame([{name: row[name] for name in columns} for row in rows], infer_schema_length=None)
    terminal.table(table, title, most_rows=len(rows), captioned=False)
    if notes_of is None:
        return
    for row in rows:
        for note in notes_of(row):
            if note:
                print(terminal.harmless(f"  {row[columns[0]]}: {note}"))
