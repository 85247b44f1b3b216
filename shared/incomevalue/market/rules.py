"""Holds an operator's choices about the curve, which quote-ingest keeps and passes on with its work."""

from datetime import date

from pydantic import Field

from incomevalue.market.published import Record


class CurveRules(Record):
    """These are the operator's choices about the curve. A gateway submits them when its settings change."""

    #: The name of each mortality basis, by the date from which curves are fitted on it.
    basis_from: dict[date, str] = Field(default_factory=dict)
    #: For how many days a fit's spreads are carried on to days that have no curve of their own.
    spread_days: int = 0

    def basis_on(self, day: date) -> str | None:
        """Return the name of the basis in force on a day, or None if the day is before all of `basis_from`."""
        starts = [start for start in self.basis_from if start <= day]
        if not starts:
            return None
        return self.basis_from[max(starts)]
