"""A home folder's `incomevalue.toml`. It is read afresh for each piece of work, so a change needs no restart."""

import datetime as dt
import hashlib
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from incomevalue.defaults import BATCH_ROWS, MOST_SPREAD_DAYS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.files.facts import Told
from incomevalue.files.feeds.layout import LayoutText, layout_text
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.toml import read_toml
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import MAIN
from incomevalue.pvf.profile import Profile, load_profile
from incomevalue_gateway.store.participants import Distributor, Participant, Strict
from incomevalue_gateway.store.register import Register, Registration, Role, parse_register

#: Fewer contracts than this can die, come or go in any week, however small the book.
SEVERAL = 5


def _loadable(spec: str) -> str:
    return load_basis(spec).name


def _known_facts(facts: dict[str, str]) -> dict[str, str]:
    Told(ReadOptions(), {}).updated(facts)
    return facts


_Facts = Annotated[dict[str, Annotated[str, BeforeValidator(str)]], AfterValidator(_known_facts)]


class Config(Strict):
    format_version: Literal[1] = Field(1, description="Of this file")
    test: bool = Field(False, description="Mark every file `T`, and accept PVF feeds marked `T`")
    strict: bool = Field(
        False, description="Read feeds and curves as `--strict` does; a back-dated feed needs `--restate`"
    )
    profile: Path | None = Field(None, description="The firm's code lists, relative to the home folder")
    timezone: ZoneInfo = Field(ZoneInfo("America/New_York"), description="Of the schedule")
    run_at: dt.time = Field(dt.time(6), description="When scheduled runs start")
    weekday: int = Field(1, ge=1, le=7, description="Of the weekly run, from 1 for Monday; it values the Friday before")
    settle_seconds: float = Field(
        5, ge=0, description="How long an upload, or a change to this file, must stay unchanged to count as complete"
    )
    hold_pct: float = Field(10, ge=0, description="Hold a feed or a run that loses or shifts more than this share")
    hold_terms_pct: float = Field(
        2, ge=0, description="Hold a run if changed terms, in five contracts or more, shift more than this share"
    )
    carry_days: int = Field(
        0, ge=0, le=366, description="For so many days, a contract whose row is rejected keeps its last good value"
    )
    feed_days: int = Field(8, ge=1, description="A carrier's feed is overdue this many days after its last")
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

    gateway: str = Field(
        MAIN,
        pattern="^[a-z0-9-]{1,30}$",
        description="Its name, if there are several; a change needs a restart",
    )
    own_carriers: list[Participant] | None = Field(None, description="The carriers that it owns, if not all")

    _register: Register | None = None
    _register_sha256: str | None = None
    _written: bytes = b""

    @property
    def written(self) -> bytes:
        """The file that these settings were read from."""
        return self._written

    @property
    def register_sha256(self) -> str | None:
        return self._register_sha256

    @property
    def participants(self) -> Register | None:
        """The register, if the home keeps one."""
        return self._register

    def entry(self, number: str | None) -> Registration | None:
        return self._register.participants.get(number or "") if self._register else None

    def admits(self, role: Role, number: str) -> bool:
        known = self._register is None or self._register.is_a(role, number)
        return known and (role != "carrier" or self.owns(number))

    def owns(self, carrier: str) -> bool:
        return self.own_carriers is None or carrier in self.own_carriers

    def require_market(self, name: str) -> None:
        if self.gateway != MAIN:
            raise InputError(f"{name}: market files go to the gateway `{MAIN}`, and this is `{self.gateway}`")

    def require_carrier(self, number: str) -> None:
        if not self.owns(number):
            raise InputError(f"{number} is not among this gateway's own_carriers")
        if not self.admits("carrier", number):
            raise InputError(f"{number} is not a registered carrier; `incomevalue participant add` makes it one")

    def allows(self, carrier: str, distributor: str) -> bool:
        return self.owns(carrier) and (self._register is None or self._register.allows(carrier, distributor))

    def today(self) -> dt.date:
        return dt.datetime.now(self.timezone).date()

    @property
    def curve_rules(self) -> CurveRules:
        return CurveRules(basis_from=self.basis_from, spread_days=self.spread_days)

    def told_of(self, name: str, given: dict[str, str], *, strict: bool = False) -> Told:
        """About a market file: the settings for its name, over those what is `given`, and over all its name's facts."""
        # A strict reading refuses a curve that names no basis. With `basis_from`, the operator has named it.
        told = Told(ReadOptions(strict=(strict or self.strict) and not self.basis_from), {})
        for like, facts in self.market_files.items():
            if fnmatchcase(name, like) or fnmatchcase(name, f"{like},*=*"):
                told = told.updated(facts)
        return told.updated(given).with_name(name)

    def reading(self, carrier: str | None, given: ReadOptions | None) -> ReadOptions:
        """For a feed: what is `given`, and the settings where that says nothing."""
        settings = self.carriers.get(carrier or "", ReadOptions()).over(ReadOptions(strict=self.strict))
        return given.over(settings) if given else settings

    def distributor(self, number: str) -> Distributor:
        entry = self.entry(number)
        return (entry and entry.files) or self.distributors.get(number, Distributor())

    def layout(self, carrier: str | None, given: ReadOptions | None) -> LayoutText | None:
        path, entry = self.reading(carrier, given).layout, self.entry(carrier)
        return layout_text(Path(path)) if path else entry.layout if entry else None

    def said_twice(self, number: str, entry: Registration) -> str | None:
        """What the settings say of a participant, and its entry in the register says too."""
        if entry.layout and self.carriers.get(number, ReadOptions()).layout:
            return f"carriers.{number}.layout"
        return f"distributors.{number}" if entry.files and number in self.distributors else None

    def is_unusual(self, count: int, total: int) -> bool:
        """Whether so many contracts are too many to lose unseen. In a small book, under five are not, unless most."""
        return 100 * count > self.hold_pct * total and (count >= SEVERAL or 2 * count > total)

    def codes(self) -> Profile:
        if self.profile and self.profile.is_file() and is_blank(self.profile.read_bytes()):
            raise InputError(f"{self.profile}: is empty; put the codes back, or take `profile` out of the settings")
        return load_profile(self.profile)


def is_blank(content: bytes) -> bool:
    """Tell whether a file is as an editor, a full disk or a power cut can leave it. One of comments is not."""
    return not content.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")


@lru_cache(maxsize=4)
def parse_config(path: Path, content: bytes, register: Path, registered: bytes | None) -> Config:
    written = read_toml(Source.of(str(path), content))
    try:
        config = Config.model_validate(written)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, p['loc']))}: {plainly(p['msg'])}" for p in error.errors())
        raise InputError("\n".join(f"{path}: {one}" for one in [*_misplaced(written)] or problems)) from None
    carriers = {n: replace(o, layout=o.layout and path.parent / o.layout) for n, o in config.carriers.items()}
    config = config.model_copy(
        update={"profile": config.profile and path.parent / config.profile, "carriers": carriers}
    )
    config._written, config._register = content, parse_register(register, registered)
    config._register_sha256 = None if registered is None else hashlib.sha256(registered).hexdigest()
    for number, entry in config._register.participants.items() if config._register else ():
        if twice := config.said_twice(number, entry):
            raise InputError(f"{path}: {twice}: is in the register of participants too; keep it in one place")
    return config


def _misplaced(table: dict[str, Any], within: tuple[str, ...] = ()) -> Iterator[str]:
    """A line that is added at the end of the file falls inside its last table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _misplaced(value, (*within, name))
        elif within and name in Config.model_fields and (within[0], name) != ("carriers", "strict"):
            yield f"{name} is under [{'.'.join(within)}]; move it above the first line in square brackets"


def plainly(message: str) -> str:
    unknown = message.startswith(("Extra inputs", "Unexpected keyword"))
    advice = '; a market file\'s settings go under [market_files."NAME"]' * message.endswith("not 'market'")
    return "is not a setting; see docs/settings.md" if unknown else message.removeprefix("Value error, ") + advice
