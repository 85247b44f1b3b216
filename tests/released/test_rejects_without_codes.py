"""Earlier releases gave a reject no `code`. Their rejects are still read, wherever an upgrade finds them."""

import polars as pl
import pytest

from incomevalue.book.arrow_files import keep_arrow
from incomevalue.messaging.events import BatchValued, pack
from incomevalue_cli.printing.outcomes import tell
from incomevalue_gateway.delivery.acknowledgements import acknowledge
from incomevalue_gateway.operations import release
from incomevalue_gateway.runs.batches import missing_batches, store_values
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed
from tests.gateway.weeks import Gateway
from tests.released.archives import unpacked


@pytest.fixture
def gateway(tmp_path):
    return Gateway(unpacked(2, tmp_path) / "home")


@pytest.mark.parametrize("found", ["on disk", "in Redis"])
def test_a_part_that_was_valued_with_a_reject_goes_out_with_the_code_unspecified(gateway, found):
    home = gateway.home
    (run,) = home.ledger.all(Run, "held")
    release(home, run.id)
    values, first = home.values(run.id).read(0), home.book(run.feed).read(0).row(0, named=True)
    assert values.columns == ["line", "income_value", "column", "value", "reason"]
    is_first = pl.col("line") == first["line"]
    values = values.with_columns(
        income_value=pl.when(~is_first).then("income_value"),
        column=pl.when(is_first).then(pl.lit("birth_date")),
        reason=pl.when(is_first).then(pl.lit("is too long ago")),
    )
    if found == "on disk":
        keep_arrow(home.values(run.id).path(0), pack(values))
    else:
        home.values(run.id).path(0).unlink()
        store_values(home, BatchValued(subject=run.id, number=0, values=pack(values)))
    assert missing_batches(home, run) == []

    run = gateway.finish(run)
    assert (run.state, run.valued.contracts, run.rejected) == ("delivered", 19, 1)
    assert gateway.listed(run, "rejects") == [
        {
            "line": str(first["line"]),
            "contract_id": first["contract_id"],
            "column": "birth_date",
            "value": None,
            "reason": "is too long ago",
            "code": "unspecified",
        }
    ]


def test_a_feeds_stored_rejects_are_still_shown_and_sent(gateway, capsys):
    home = gateway.home
    (feed,) = [feed for feed in home.ledger.all(Feed) if feed.rejected]
    stored = home.rejects_of(feed.id).read_bytes()
    (reject,) = pl.read_csv(stored).rows(named=True)
    assert "code" not in reject

    tell(home, [feed])
    assert reject["reason"] in capsys.readouterr().err

    for path in home.outbox.glob(f"*/*.{feed.id}.rejects.csv"):
        path.unlink()
    acknowledge(home, home.config(), feed)
    assert [path.read_bytes() for path in home.outbox.glob(f"*/*.{feed.id}.rejects.csv")] == [stored]
