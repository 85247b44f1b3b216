"""A home folder's `incomevalue.toml`. It is read afresh for each piece of work, so a change needs no restart."""

import datetime as dt
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from incomevalue.defaults import BATCH_ROWS, MOST_SPREAD_DAYS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.files.facts import Told
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.toml import read_toml
from incomevalue.market.rules import CurveRules
from incomevalue_gateway.pvf.profile import Profile, load_profile
from incomevalue_gateway.pvf.write import Kind
from incomevalue_gateway.store.participants import participant

Participant = Annotated[str, AfterValidator(participant)]
Cadence = Literal["weekly", "monthly", "daily"]


def _loadable(spec: str) -> str:
    return load_basis(spec).name


def _known_facts(facts: dict[str, str]) -> dict[str, str]:
    Told(ReadOptions(), {}).updated(facts)
    return facts


_Facts = Annotated[dict[str, Annotated[str, BeforeValidator(str)]], AfterValidator(_known_facts)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Distributor(_Strict):
    pvf: Cadence | Literal["never"] = Field("weekly", description="How often it gets the full file")
    pff: Cadence | Literal["never"] = Field("never", description="How often it gets values only")
    pnf: Cadence | Literal["never"] = Field("never", description="How often it gets the contracts that are new to it")
    envelope: bool = Field(False, description="Wrap its files in Datatrak's HDR and END")

    def kinds(self, cadence: Cadence | None) -> list[Kind]:
        """What it gets from a scheduled run or, with no cadence, from a run that was asked for."""
        wanted: dict[Kind, str] = {"pvf": self.pvf, "pff": self.pff, "pnf": self.pnf}
        return [kind for kind, when in wanted.items() if when == cadence or (cadence is None and when != "never")]


class Config(_Strict):
    format_version: Literal[1] = Field(1, description="Of this file")
    test: bool = Field(False, description="Mark every file `T`, and accept PVF feeds marked `T`")
    strict: bool = Field(False, description="Read every feed as `--strict` does")
    profile: Path | None = Field(None, description="The firm's code lists, relative to the home folder")
    timezone: ZoneInfo = Field(ZoneInfo("America/New_York"), description="Of the schedule")
    run_at: dt.time = Field(dt.time(6), description="When scheduled runs start")
    weekday: int = Field(1, ge=1, le=7, description="Of the weekly run, from 1 for Monday; it values the Friday before")
    settle_seconds: float = Field(5, ge=0, description="How long an upload must stay unchanged to count as complete")
    hold_pct: float = Field(10, ge=0, description="Hold a feed or a run that loses more than this share")
    batch_rows: int = Field(BATCH_ROWS, ge=1, le=200_000, description="Most contracts in one message")
    batches_in_flight: int = Field(16, ge=1, description="Shared evenly among runs; keep it at twice the valuators")
    keep_books_days: float = Field(
        45, ge=0, description="How long a replaced book and its feed are kept after last use"
    )
    keep_records_days: float = Field(2600, ge=0, description="How long the records of runs and feeds are kept")
    carriers: dict[Participant, ReadOptions] = Field(
        {}, description="How each one's feeds are read, as through a `layout`"
    )
    distributors: dict[Participant, Distributor] = Field({}, description="What each one gets, if not a weekly PVF")
    market_files: dict[str, _Facts] = Field({}, description="By name, with `*` for any text: what a file does not say")
    basis_from: dict[dt.date, Annotated[str, AfterValidator(_loadable)]] = Field(
        {}, description="The curve's mortality basis from each date on"
    )
    spread_days: int = Field(
        0,
        ge=0,
        le=MOST_SPREAD_DAYS,
        description="For so many days, the last fitted spreads ride on each day's Treasuries",
    )

    @property
    def curve_rules(self) -> CurveRules:
        return CurveRules(basis_from=self.basis_from, spread_days=self.spread_days)

    def told_of(self, name: str, given: dict[str, str]) -> Told:
        """About a market file: the settings for its name, over those what is `given`, and over all its name's facts."""
        told = Told(ReadOptions(), {})
        for facts in (
            *(
                facts
                for like, facts in self.market_files.items()
                if fnmatchcase(name, like) or fnmatchcase(name, f"{like},*=*")
            ),
            given,
        ):
            told = told.updated(facts)
        return told.with_name(name)

    def reading(self, carrier: str | None, given: ReadOptions | None) -> ReadOptions:
        """For a feed: what is `given`, and the settings where that says nothing."""
        settings = self.carriers.get(carrier or "", ReadOptions()).over(ReadOptions(strict=self.strict))
        return given.over(settings) if given else settings

    def distributor(self, number: str) -> Distributor:
        return self.distributors.get(number, Distributor())

    def is_unusual(self, count: int, total: int) -> bool:
        """Whether so many contracts are too many to lose unseen. In a small book, under five are not, unless most."""
        return 100 * count > self.hold_pct * total and (count >= 5 or 2 * count > total)

    def codes(self) -> Profile:
        return load_profile(self.profile)


def read_config(path: Path) -> Config:
    return _parsed(path, path.read_bytes() if path.exists() else b"")


@lru_cache(maxsize=4)
def _parsed(path: Path, content: bytes) -> Config:
    try:
        config = Config.model_validate(read_toml(Source.of(str(path), content)))
    except ValidationError as error:
        problems = (f"{path}: {'.'.join(map(str, p['loc']))}: {_plainly(p['msg'])}" for p in error.errors())
        raise InputError("\n".join(problems)) from None
    carriers = {n: replace(o, layout=o.layout and path.parent / o.layout) for n, o in config.carriers.items()}
    return config.model_copy(update={"profile": config.profile and path.parent / config.profile, "carriers": carriers})


def _plainly(message: str) -> str:
    unknown = message.startswith(("Extra inputs", "Unexpected keyword"))
    advice = '; a market file\'s settings go under [market_files."NAME"]' * message.endswith("not 'market'")
    return "is not a setting; see docs/operating.md" if unknown else message.removeprefix("Value error, ") + advice
