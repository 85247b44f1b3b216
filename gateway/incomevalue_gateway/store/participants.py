"""Carriers and distributors go by a participant number; and what a distributor asks to be sent."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from incomevalue.pvf.participants import participant
from incomevalue.pvf.write import Kind

Cadence = Literal["weekly", "monthly", "daily"]
Trigger = Literal["payment", "issue"]
_When = Cadence | Literal["never"] | list[Cadence]


Participant = Annotated[str, BeforeValidator(str), AfterValidator(participant)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Distributor(Strict):
    pvf: _When = Field("weekly", description="How often it gets the full file")
    pff: _When = Field("never", description="How often it gets values only")
    pnf: _When = Field("never", description="How often it gets the contracts that are new to it")
    pff_on: list[Trigger] = Field(
        [], description="Its daily PFF has only the contracts with a `payment` date, or an `issue`, since the last"
    )
    envelope: bool = Field(False, description="Wrap its files in Datatrak's HDR and END")

    @model_validator(mode="after")
    def _triggers_need_a_daily_pff(self) -> Self:
        if self.pff_on and "daily" not in self.cadences("pff"):
            raise ValueError("pff_on chooses the contracts of a daily PFF, so pff must be daily")
        return self

    def cadences(self, kind: Kind) -> list[Cadence]:
        when: _When = getattr(self, kind)
        return when if isinstance(when, list) else [] if when == "never" else [when]

    def kinds(self, cadence: Cadence | None) -> list[Kind]:
        """What it gets from a scheduled run or, with no cadence, from a run that was asked for."""
        return [kind for kind in get_args(Kind) if any(cadence in (None, when) for when in self.cadences(kind))]

    def triggers(self, cadence: Cadence | None) -> list[Trigger]:
        """Those that choose the contracts of this run's PFF; none if it has them all."""
        return (
            self.pff_on if all(cadence not in (None, when) or when == "daily" for when in self.cadences("pff")) else []
        )
