"""An operator can take a market file back."""

from contextlib import suppress

from incomevalue.errors import InputError
from incomevalue.files.market_files import recognise
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.events import Withdrawal
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import has_intact_original
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import new_id
from incomevalue_gateway.store.submissions import MarketSubmission


def withdraw(home: Home, name: str) -> MarketSubmission:
    """Withdraw the market file with this id. Return the withdrawal, which is queued like any other submission."""
    with home.ledger.changing() as records:
        file = records.find(MarketSubmission, name)
        if file is None or file.is_instruction:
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
        server.cpi = {
            month: (received, level) for month, (received, level) in server.cpi.items() if received != file.received
        }
        for record in (file, server, withdrawal):
            records.put(record)
        _restore_replaced_figures(home, records, file, is_damaged=is_damaged)
    return withdrawal


def _restore_replaced_figures(home: Home, records: Records, withdrawn: MarketSubmission, *, is_damaged: bool) -> None:
    """Send again the files whose figures the withdrawn one may have replaced.

    Only the last version of a price level is kept, and format 1 kept only the last version of a yield. The earlier
    versions must come from their files.
    """
    # A damaged file may have been a price index, and sending those again does no harm.
    kind = "cpi" if is_damaged else _kind_of(home, withdrawn)
    if not _keeps_last_version_only(kind, withdrawn):
        return
    for other in records.all(MarketSubmission, "published"):
        if _keeps_last_version_only(kind, other) and _kind_of(home, other) == kind:
            other.send_again()
            records.put(other)


def _keeps_last_version_only(kind: str | None, file: MarketSubmission) -> bool:
    is_of_format_1 = file.treasuries is None
    return kind == "cpi" or (kind == "yields" and is_of_format_1)


def _kind_of(home: Home, file: MarketSubmission) -> str | None:
    """Return the kind of market data in a submission's stored file, or None if it has no file that can be read."""
    if not file.sha256:
        return None
    with suppress(InputError, FileNotFoundError):
        if recognised := recognise(Source.at(home.file_of(file.id)), file.options or ReadOptions()):
            return recognised[0]
    return None
