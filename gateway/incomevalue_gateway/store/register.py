"""The register lists the participants. It is a file, since the SFTP server reads it and may not see the ledger."""

import datetime as dt
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import polars as pl
from pydantic import Field, ValidationError

from incomevalue.errors import InputError
from incomevalue.files.atomic import write_atomically
from incomevalue.files.feeds.layout import LayoutText
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule
from incomevalue_gateway.store.participants import Distributor, Participant, StrictModel

c = pl.col
Role = Literal["carrier", "distributor", "market"]
#: The roles that are also columns of a feed.
_PARTIES: tuple[Role, ...] = ("carrier", "distributor")


class Registration(StrictModel):
    """Describes one participant in the register."""

    role: Role
    name: str = Field(min_length=1, max_length=100)
    added: dt.datetime
    #: The participant's public keys, as lines in OpenSSH's format.
    keys: list[str] = []
    max_mb: int = Field(4096, ge=1)
    max_sessions: int = Field(4, ge=1)
    #: The layout of a carrier's feeds.
    layout: LayoutText | None = None
    #: The distributors that a carrier may send to. If none is listed, it may send to any that is registered.
    distributors: list[Participant] = []
    #: The days after which a carrier's feed is overdue, in place of the setting of that name.
    feed_days: int | None = Field(None, ge=1)
    #: The files that a distributor gets.
    files: Distributor | None = None

    @property
    def sends(self) -> bool:
        """Tell whether the participant uploads files, and so has an inbox."""
        return self.role != "distributor"


class Register(StrictModel):
    """Holds every participant's registration, by participant number."""

    format_version: Literal[1] = 1
    participants: dict[Participant, Registration] = {}

    def numbers(self, role: Role) -> list[str]:
        return [number for number, entry in self.participants.items() if entry.role == role]

    def is_a(self, role: Role, number: str) -> bool:
        return number in self.participants and self.participants[number].role == role

    def allows(self, carrier: str, distributor: str) -> bool:
        """Tell whether a carrier may send to a distributor."""
        if not (self.is_a("carrier", carrier) and self.is_a("distributor", distributor)):
            return False
        listed = self.participants[carrier].distributors
        return not listed or distributor in listed

    @cached_property
    def rules(self) -> list[Rule]:
        """Return the rules that reject a feed's row if `allows` would refuse its carrier and distributor."""
        code = RejectCode.PARTY_NOT_ALLOWED
        rules = []
        for role in _PARTIES:
            rules.append(Rule(code, role, ~c(role).is_in(self.numbers(role)), f"is not a registered {role}"))

        restricted_carriers = []
        allowed_pairs = []
        for carrier, entry in self.participants.items():
            if entry.distributors:
                restricted_carriers.append(carrier)
                allowed_pairs += [carrier + distributor for distributor in entry.distributors]
        if restricted_carriers:
            pair = c("carrier") + c("distributor")
            is_unlisted = c("carrier").is_in(restricted_carriers) & ~pair.is_in(allowed_pairs)
            rules.append(Rule(code, "distributor", is_unlisted, "is not one that this carrier may send to"))
        return rules

    def write(self, path: Path) -> None:
        write_atomically(path, self.model_dump_json(indent=2).encode() + b"\n")


def read_register_bytes(path: Path) -> bytes | None:
    """Return the content of the register's file, or None if there is no such file."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def read_register(path: Path) -> Register | None:
    """Read the register, or return None if there is no such file."""
    return parse_register(path, read_register_bytes(path))


@lru_cache(maxsize=2)
def parse_register(path: Path, content: bytes | None) -> Register | None:
    """Parse the content of a register, if there is any. `path` is only for messages."""
    if content is None:
        return None
    try:
        return Register.model_validate_json(content)
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path}: {field or 'is damaged'}: {problem['msg']}") from None
