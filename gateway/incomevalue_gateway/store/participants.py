"""These types describe a participant's number, and the files that a distributor asks to be sent."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from incomevalue.pvf.participants import parse_participant
from incomevalue.pvf.write import FileKind

Cadence = Literal["weekly", "monthly", "daily"]
Trigger = Literal["payment", "issue"]
_When = Cadence | Literal["never"] | list[Cadence]

#: The number that a carrier or a distributor goes by.
Participant = Annotated[str, BeforeValidator(str), AfterValidator(parse_participant)]


class StrictModel(BaseModel):
    """A model of this kind is immutable, and refuses a field that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Distributor(StrictModel):
    """Says which files a distributor gets, and how often."""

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

    def cadences(self, kind: FileKind) -> list[Cadence]:
        """List the cadences at which the distributor gets this kind of file."""
        when: _When = getattr(self, kind)
        if isinstance(when, list):
            return when
        if when == "never":
            return []
        return [when]

    def kinds(self, cadence: Cadence | None) -> list[FileKind]:
        """List the kinds of file that it gets from a run. A run that was asked for has no cadence, and gives all."""
        if cadence is None:
            return [kind for kind in get_args(FileKind) if self.cadences(kind)]
        return [kind for kind in get_args(FileKind) if cadence in self.cadences(kind)]

    def triggers(self, cadence: Cadence | None) -> list[Trigger]:
        """List the events that choose the contracts of a run's PFF. The list is empty if the PFF has them all."""
        served = [when for when in self.cadences("pff") if cadence in (None, when)]
        if any(when != "daily" for when in served):
            return []
        return self.pff_on
