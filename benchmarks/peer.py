"""The level single-life book on heavylight, the peer: the same conventions, written as a vectorised model."""

import numpy as np
from heavylight import Model

from incomevalue.actuarial.mortality import survivors


class LevelAnnuity(Model):
    def survivors(self, t):
        return self.table[t:].take(self.start)

    def present_value(self, t):
        alive = self.near * self.survivors(t) + self.far * self.survivors(t + 1)
        return alive * self.discounts[t].take(self.part)


def months_between(start, end):
    """Whole months, and the part of the next."""

    def later(months):
        month = start.astype("M8[M]") + months
        return np.minimum(month.astype("M8[D]") + (start - start.astype("M8[M]")), (month + 1).astype("M8[D]") - 1)

    months = (end.astype("M8[M]") - start.astype("M8[M]")).astype(int)
    months -= later(months) > end
    return months, (end - later(months)) / (later(months + 1) - later(months)), later


def value_with_heavylight(book, on, curve, basis, chunk):
    """The peer gets the same monthly tables as our engine, and chunks of similar ages, so that it stops early."""
    today = np.full(book.height, np.datetime64(on))
    age, over, _ = months_between(book["birth_date"].to_numpy(), today)
    made, _, payment_date = months_between(book["first_payment_date"].to_numpy(), today - 1)
    lead, part, _ = months_between(today, payment_date(made + 1))
    parts, part_number = np.unique(lead + part, return_inverse=True)
    discounts = curve.discount((np.arange(1400)[:, None] + parts) / 12)
    table = survivors(basis, on.year)
    start = age + (book["sex"] == "F").to_numpy() * table.shape[1]
    table = table.ravel()
    alive_now = (1 - over) * table[start] + over * table[start + 1]
    carry, blend = np.divmod(over + lead + part, 1)
    values, order = np.empty(book.height), np.argsort(age)
    for rows in np.array_split(order, max(book.height // chunk, 1)):
        model = LevelAnnuity(
            table=table,
            discounts=discounts,
            part=part_number[rows],
            start=start[rows] + carry[rows].astype(int),
            near=(1 - blend[rows]) / alive_now[rows],
            far=blend[rows] / alive_now[rows],
            proj_len=int(116 * 12 - age[rows].min()),
        )
        values[rows] = sum(model.present_value.values)
    return values * book["payment"].to_numpy()
