"""The public streams in a reader's memory."""

from datetime import date

from incomevalue.market.published import IndexValue
from incomevalue.messaging.connection import connect
from incomevalue.messaging.history import History


def test_it_sees_for_itself_that_the_server_has_lost_its_data(server):
    def publish(day):
        value = IndexValue(date=date(2025, 6, day), market="US", index="pay-male-70", value_pct=8)
        redis.xadd("public.index", {"json": value.model_dump_json()})
        history.refresh()
        return [found.day for found in history.by_date(value.series)]

    redis = connect(server)
    history = History(redis)
    assert [publish(2), publish(3)] == [[2], [2, 3]]
    redis.delete("public.index")
    assert publish(4) == [4]
