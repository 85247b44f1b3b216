"""An operator can take a market file back."""

from incomevalue.errors import InputError
from incomevalue.messaging.events import Withdrawal
from incomevalue_gateway.store.home import Home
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
        if file.id in records.market().damaged:
            withdrawal.findings = [
                f"{file.name} cannot be replayed. If Redis has lost it too, what was published from it stays until "
                "other files revise it"
            ]
        file.withdraw()
        records.put(file)
        records.put(withdrawal)
    return withdrawal
