"""An operator's choices about the curve."""

from datetime import date

from pydantic import Field

from incomevalue.market.published import Record


class CurveRules(Record):
    """They travel from the gateway's settings to the services."""

    basis_from: dict[date, str] = Field(default_factory=dict)
    spread_days: int = 0

    def basis_on(self, day: date) -> str | None:
        start = max((start for start in self.basis_from if start <= day), default=None)
        return self.basis_from[start] if start else None
