"""A delivered run can be repeated from its record, to confirm its values."""

from incomevalue.actuarial.valuation import value_contracts
from incomevalue.errors import InputError
from incomevalue.pvf.limits import deliverable
from incomevalue_gateway.delivery.values import ValuesDigest, without_barred
from incomevalue_gateway.runs.compare import valuation_of
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import sha256_of
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed


def repeat_run(home: Home, run_id: str) -> dict[str, bool]:
    """Value a delivered run's book again. Return a sentence for each thing that was checked, and whether it holds."""
    run = home.ledger.get(Run, run_id)
    if run.state != "delivered" or run.assumptions is None:
        raise InputError(f"{run_id} is {run.state}; only a delivered run can be repeated")
    with home.ledger.reading() as records:
        feed = records.find(Feed, run.feed)
    if feed is None or feed.swept:
        raise InputError(f"{run_id}: its book is past its retention (keep_books_days), so it cannot be repeated")

    digest = ValuesDigest()
    valuation = valuation_of(run)
    profile = home.config().load_profile()
    for part in range(run.batches):
        valued = without_barred(value_contracts(home.book(run.feed).read(part), valuation), run)
        digest.add(deliverable(valued, profile).rows)

    original = home.file_of(run.feed)
    checks = {
        "the stored feed has the recorded hash": original.is_file() and sha256_of(original) == run.input_sha256,
        f"{run.valued.contracts:,} contracts add up to {run.valued.dollars}": digest.tally == run.valued,
        "every value is the same to the cent": digest.sha256 == run.values_sha256,
    }
    for file in run.files:
        path = home.outbox / file.distributor / file.name
        if path.is_file():
            checks[f"{file.name}, still in the outbox, has the recorded hash"] = sha256_of(path) == file.sha256
    return checks
