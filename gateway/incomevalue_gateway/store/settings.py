"""A home's settings are in `incomevalue.toml`. It is read for each piece of work, so a change needs no restart."""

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
from incomevalue.files.facts import FileInstructions
from incomevalue.files.feeds.layout import LayoutText, read_layout_text
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.toml import read_toml
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import MAIN
from incomevalue.pvf.profile import Profile, load_profile
from incomevalue_gateway.store.participants import Distributor, Participant, StrictModel
from incomevalue_gateway.store.register import Register, Registration, Role, parse_register

#: Fewer contracts than this can die, come or go in any week, however small the book.
SEVERAL = 5


def _validate_basis(spec: str) -> str:
    return load_basis(spec).name


def _validate_facts(facts: dict[str, str]) -> dict[str, str]:
    FileInstructions(ReadOptions(), {}).updated(facts)  # this raises an error for a fact that does not exist
    return facts


_Facts = Annotated[dict[str, Annotated[str, BeforeValidator(str)]], AfterValidator(_validate_facts)]


class Config(StrictModel):
    """Holds a home's settings, together with its register of participants as it stood when they were read."""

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
    basis_from: dict[dt.date, Annotated[str, AfterValidator(_validate_basis)]] = Field(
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
    _file_content: bytes = b""

    @property
    def file_content(self) -> bytes:
        """Return the bytes of the file that these settings were read from."""
        return self._file_content

    @property
    def register_sha256(self) -> str | None:
        return self._register_sha256

    @property
    def participants(self) -> Register | None:
        """Return the register, if the home keeps one."""
        return self._register

    def registration(self, number: str | None) -> Registration | None:
        """Return a participant's entry in the register, if there is a register and it has one."""
        if self._register is None:
            return None
        return self._register.participants.get(number or "")

    def admits(self, role: Role, number: str) -> bool:
        """Tell whether this gateway deals with a participant in this role. With no register, any number will do."""
        if role == "carrier" and not self.owns(number):
            return False
        return self._register is None or self._register.is_a(role, number)

    def owns(self, carrier: str) -> bool:
        return self.own_carriers is None or carrier in self.own_carriers

    def require_carrier(self, number: str) -> None:
        """Raise InputError unless this gateway takes feeds from the carrier."""
        if not self.owns(number):
            raise InputError(f"{number} is not among this gateway's own_carriers")
        if not self.admits("carrier", number):
            raise InputError(f"{number} is not a registered carrier; `incomevalue participant add` makes it one")

    def allows(self, carrier: str, distributor: str) -> bool:
        """Tell whether this gateway may send a carrier's contracts to a distributor."""
        return self.owns(carrier) and (self._register is None or self._register.allows(carrier, distributor))

    def today(self) -> dt.date:
        return dt.datetime.now(self.timezone).date()

    @property
    def curve_rules(self) -> CurveRules:
        return CurveRules(basis_from=self.basis_from, spread_days=self.spread_days)

    def market_file_reading(self, name: str, given: dict[str, str], *, strict: bool = False) -> FileInstructions:
        """Return the options and the facts with which to read the market file of this name.

        What is `given` overrides the settings for that name, and facts in the name itself override both.
        """
        # A strict reading refuses a curve that names no basis. With `basis_from`, the operator has named it.
        is_strict = (strict or self.strict) and not self.basis_from
        reading = FileInstructions(ReadOptions(strict=is_strict), {})
        for pattern, facts in self.market_files.items():
            if fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern},*=*"):
                reading = reading.updated(facts)
        return reading.updated(given).with_name(name)

    def feed_options(self, carrier: str | None, given: ReadOptions | None) -> ReadOptions:
        """Return the options with which to read a carrier's feed. What is `given` overrides the settings."""
        from_settings = self.carriers.get(carrier or "", ReadOptions()).over(ReadOptions(strict=self.strict))
        return given.over(from_settings) if given else from_settings

    def distributor(self, number: str) -> Distributor:
        """Return the files that a distributor gets: as the register says, or the settings, or else a weekly PVF."""
        entry = self.registration(number)
        if entry and entry.files:
            return entry.files
        return self.distributors.get(number, Distributor())

    def layout(self, carrier: str | None, given: ReadOptions | None) -> LayoutText | None:
        """Return the layout of a carrier's feed: the one that is `given`, or the settings', or the register's."""
        if path := self.feed_options(carrier, given).layout:
            return read_layout_text(Path(path))
        entry = self.registration(carrier)
        return entry.layout if entry else None

    def conflicting_setting(self, number: str, entry: Registration) -> str | None:
        """Name a setting for a participant that its entry in the register also gives, if there is one."""
        if entry.layout and self.carriers.get(number, ReadOptions()).layout:
            return f"carriers.{number}.layout"
        if entry.files and number in self.distributors:
            return f"distributors.{number}"
        return None

    def is_unusual(self, count: int, total: int) -> bool:
        """Tell whether `count` of `total` contracts are too many to lose without an operator's review.

        They must be over `hold_pct` of the total. They must also be at least SEVERAL, or else most of a small book.
        """
        is_over_the_limit = 100 * count > self.hold_pct * total
        is_most = 2 * count > total
        return is_over_the_limit and (count >= SEVERAL or is_most)

    def load_profile(self) -> Profile:
        """Load the profile of PVF codes. Raise InputError if its file is empty or cannot be used."""
        if self.profile and self.profile.is_file() and is_blank(self.profile.read_bytes()):
            raise InputError(f"{self.profile}: is empty; put the codes back, or take `profile` out of the settings")
        return load_profile(self.profile)


def is_blank(content: bytes) -> bool:
    """Tell whether a file has only the blanks or zeros that an editor, a full disk or a power cut can leave.

    A file of comments is not blank.
    """
    return not content.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")


@lru_cache(maxsize=4)
def parse_config(path: Path, content: bytes, register_path: Path, register_content: bytes | None) -> Config:
    """Parse the settings and the register. `register_content` is None if the home keeps no register."""
    config = _validate(path, read_toml(Source.of(str(path), content)))
    config = _with_paths_under(path.parent, config)
    config._file_content = content
    config._register = parse_register(register_path, register_content)
    if register_content is not None:
        config._register_sha256 = hashlib.sha256(register_content).hexdigest()
    if config._register:
        for number, entry in config._register.participants.items():
            if setting := config.conflicting_setting(number, entry):
                raise InputError(f"{path}: {setting}: is in the register of participants too; keep it in one place")
    return config


def _validate(path: Path, table: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        problems = list(_misplaced_settings(table))
        if not problems:
            for problem in error.errors():
                setting = ".".join(map(str, problem["loc"]))
                problems.append(f"{setting}: {plain_message(problem['msg'])}")
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def _with_paths_under(folder: Path, config: Config) -> Config:
    """Return a copy of the settings in which the paths of the profile and the layouts start from this folder."""
    profile = folder / config.profile if config.profile else None
    carriers = {}
    for number, options in config.carriers.items():
        if options.layout:
            options = replace(options, layout=folder / options.layout)
        carriers[number] = options
    return config.model_copy(update={"profile": profile, "carriers": carriers})


def _misplaced_settings(table: dict[str, Any], within: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield a sentence for each top-level setting that is inside a table, as a line added at the file's end will be."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _misplaced_settings(value, (*within, name))
        elif within and name in Config.model_fields:
            is_a_carriers_own = within[0] == "carriers" and name == "strict"
            if not is_a_carriers_own:
                yield f"{name} is under [{'.'.join(within)}]; move it above the first line in square brackets"


def plain_message(message: str) -> str:
    """Reword one of pydantic's validation messages for the operator."""
    if message.startswith(("Extra inputs", "Unexpected keyword")):
        return "is not a setting; see docs/settings.md"
    message = message.removeprefix("Value error, ")
    if message.endswith("not 'market'"):
        message += '; a market file\'s settings go under [market_files."NAME"]'
    return message
