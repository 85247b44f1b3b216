"""Taking a market file back."""

from contextlib import suppress

from incomevalue.errors import InputError
from incomevalue.files.market_files import recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.events import Withdrawal
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import has_intact_original
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.submissions import MarketSubmission


def withdraw(home: Home, name: str) -> MarketSubmission:
    """The withdrawal is itself a submission, which goes the way of any other."""
    with home.ledger.changing() as records:
        if (file := records.find(MarketSubmission, name)) is None or file.is_the_operators:
            raise InputError(f"{name} is not a market file; `incomevalue status` shows their ids")
        if not file.can("withdraw"):
            raise InputError("\n".join([f"{name} is {file.state}, so nothing rests on it", *file.notes[:1]]))
        withdrawal = MarketSubmission(
            id=new_id("market"),
            name=f"the withdrawal of {file.name}",
            withdraws=Withdrawal(subject=file.id, received=file.received),
        )
        is_damaged = bool(file.sha256) and not has_intact_original(home, file)
        if is_damaged:
            withdrawal.findings = [
                f"the stored copy of {file.name} is damaged. If the server has lost that file too, what was published "
                "from it stays until other files revise it"
            ]
        file.withdraw()
        server = records.server()
        server.cpi = {month: last for month, last in server.cpi.items() if last[0] != file.received}
        for record in (file, server, withdrawal):
            records.put(record)
        # Only the last version is kept of a price level, and in format 1 of a yield: other files must bring the rest.
        # A damaged file may have been a price index, and sending those again does no harm.
        kind = "cpi" if is_damaged else _kind(home, file)
        if kind == "cpi" or (kind == "yields" and file.treasuries is None):
            for other in records.all(MarketSubmission, "published"):
                if (kind == "cpi" or other.treasuries is None) and _kind(home, other) == kind:
                    other.send_again()
                    records.put(other)
    return withdrawal


def _kind(home: Home, file: MarketSubmission) -> str | None:
    with suppress(InputError, FileNotFoundError):
        if file.sha256 and (found := recognise(Source.at(home.file_of(file.id)), file.options or ReadOptions())):
            return found[0]
    return None
