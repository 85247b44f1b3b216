"""The public streams in a reader's memory."""

from datetime import date

import pytest

from incomevalue.market.published import IndexValue
from incomevalue.messaging.connection import connect
from incomevalue.messaging.history import History


@pytest.mark.parametrize("next_id", ["5-0", "7-0", "9-0"], ids=["an earlier id", "the same id", "a later id"])
def test_it_sees_for_itself_that_the_server_has_lost_its_data(server, next_id):
    def publish(day, entry_id):
        value = IndexValue(date=date(2025, 6, day), market="US", index="pay-male-70", value_pct=8)
        redis.xadd("public.index", {"json": value.model_dump_json()}, id=entry_id)
        history.refresh()
        return [found.day for found in history.by_date(value.series)]

    redis = connect(server)
    history = History(redis)
    assert [publish(2, "6-0"), publish(3, "7-0")] == [[2], [2, 3]]
    redis.delete("public.index")
    assert publish(4, next_id) == [4]
