"""The register of participants. It is a file of its own, since the SFTP server reads it and may not see the ledger."""

import datetime as dt
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import polars as pl
from pydantic import Field, ValidationError

from incomevalue.errors import InputError
from incomevalue.files.feeds.layout import LayoutText
from incomevalue.files.output import write_whole
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule
from incomevalue_gateway.store.participants import Distributor, Participant, Strict

Role = Literal["carrier", "distributor", "market"]


class Registration(Strict):
    role: Role
    name: str = Field(min_length=1, max_length=100)
    added: dt.datetime
    #: Public keys, as lines of OpenSSH's.
    keys: list[str] = []
    max_mb: int = Field(4096, ge=1)
    max_sessions: int = Field(4, ge=1)
    #: A carrier's. With no distributors listed, it may send to any that is registered.
    layout: LayoutText | None = None
    distributors: list[Participant] = []
    feed_days: int | None = Field(None, ge=1)
    #: A distributor's.
    files: Distributor | None = None

    @property
    def sends(self) -> bool:
        return self.role != "distributor"


class Register(Strict):
    format_version: Literal[1] = 1
    participants: dict[Participant, Registration] = {}

    def numbers(self, role: Role) -> list[str]:
        return [number for number, entry in self.participants.items() if entry.role == role]

    def is_a(self, role: Role, number: str) -> bool:
        return number in self.participants and self.participants[number].role == role

    def allows(self, carrier: str, distributor: str) -> bool:
        if not (self.is_a("carrier", carrier) and self.is_a("distributor", distributor)):
            return False
        return distributor in (self.participants[carrier].distributors or [distributor])

    @cached_property
    def rules(self) -> list[Rule]:
        """`allows`, for a feed's rows."""
        c, limited = pl.col, {n: entry.distributors for n, entry in self.participants.items() if entry.distributors}
        pairs = [carrier + distributor for carrier, listed in limited.items() for distributor in listed]
        unlisted = c("carrier").is_in(list(limited)) & ~(c("carrier") + c("distributor")).is_in(pairs)
        return [
            *(
                Rule(
                    RejectCode.PARTY_NOT_ALLOWED,
                    role,
                    ~c(role).is_in(self.numbers(role)),
                    f"is not a registered {role}",
                )
                for role in _PARTIES
            ),
            *[Rule(RejectCode.PARTY_NOT_ALLOWED, "distributor", unlisted, "is not one that this carrier may send to")]
            * bool(limited),
        ]

    def write(self, path: Path) -> None:
        write_whole(path, self.model_dump_json(indent=2).encode() + b"\n")


_PARTIES: tuple[Role, ...] = ("carrier", "distributor")


def stored_register(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def read_register(path: Path) -> Register | None:
    """None if this home keeps none."""
    return parse_register(path, stored_register(path))


@lru_cache(maxsize=2)
def parse_register(path: Path, content: bytes | None) -> Register | None:
    try:
        return None if content is None else Register.model_validate_json(content)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, problem['loc'])) or 'is damaged'}: {problem['msg']}") from None
