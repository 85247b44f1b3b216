"""`status` for a person."""

from typing import Any

import polars as pl

from incomevalue_cli.printing import terminal


def show_status(report: dict[str, Any]) -> None:
    busy = [row for row in report.get("backlog", []) if row["lag"] or row["pending"]]
    print(f"The gateway is {'running' if report['running'] else 'not running'}.")
    if report["server"] == "up":
        print(
            f"Latest curve: {report['latest_curve'] or 'none'}. "
            f"Backlog: {sum(row['lag'] + row['pending'] for row in busy)}. "
            f"Dead letters: {report['dead_letter_count']}."
        )
        if curve := report["curve"]:
            marks = [name.replace("_", " ") for name in ("thin", "made_up") if curve[name]]
            marks += [f"{name}: {curve[name]}" for name in ("basis", "panel", "method", "spreads_date") if curve[name]]
            print(f"  {'; '.join(marks)}", *(f"  Note: {note}" for note in curve["notes"]), sep="\n")
    else:
        print(f"The server {report['server']}.")
    for problem in report["problems"]:
        print(f"Problem: {problem}")
    carriers = [row | {"id": row["carrier"], "note": _about(row)} for row in report["carriers"]]
    _section("Carriers", carriers, "note", "carrier", "name", "as_of", "age_days", "contracts", "next_run")
    _section("Not collected", report["uncollected"], "", "participant", "files", "oldest_days")
    revised = [run | {"note": _how_to_mend(run)} for run in report.get("on_revised_curves", [])]
    _section("Sent on a curve since revised", revised, "note", "id", "carrier", "valuation_date", "curve", "now")
    runs = [
        run | {"note": f"waits for {run['note']}"}
        if run["note"] and run["state"] in ("waiting", "valuing", "sealed")
        else run
        for run in report["runs"]
    ]
    _section("Runs", runs, "note", "id", "carrier", "valuation_date", "state", "contracts_valued", "contracts_rejected")
    _section("Feeds", report["feeds"], "notes", "id", "carrier", "state", "rows_accepted", "rows_rejected", "file")
    _section("Market files", report["market_files"], "notes", "id", "state", "file")
    if report["not_published"]:
        print(f"\nNot published ({report['not_published_count']})")
        print(
            *(f"  {fit['what']}: {'; '.join([fit['problem'], *fit['notes']])}" for fit in report["not_published"]),
            sep="\n",
        )
    _section("Backlog", busy, "", "stream", "lag", "pending")
    _section("Dead letters", report.get("dead_letters", []), "error", "id", "stream", "subject")


def _about(carrier: dict[str, Any]) -> list[str]:
    overdue = f"its feed is overdue: none has been accepted for {carrier['days_since_feed']:,} days"
    carried = f"{carrier['carried']:,} contracts go out with an earlier value, until it mends their rows"
    return [overdue] * carrier["overdue"] + [carried] * bool(carrier["carried"])


def _how_to_mend(run: dict[str, Any]) -> str:
    when = ", once there is a curve" if run["now"] == "withdrawn" else ""
    return f"`incomevalue revalue {run['carrier']} --date {run['valuation_date']}` sends new files{when}"


def _section(title: str, rows: list[dict[str, Any]], notes: str, *names: str) -> None:
    """The notes go beneath the table, where there is room for them."""
    if rows:
        table = pl.DataFrame([{name: row[name] for name in names} for row in rows], infer_schema_length=None)
        terminal.table(table, title, most_rows=len(rows), captioned=False)
    for row in rows if notes else ():
        for note in filter(None, row[notes] if isinstance(row[notes], list) else [row[notes]]):
            print(terminal.harmless(f"  {row['id']}: {note}"))
