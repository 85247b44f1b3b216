"""The errors and the warning that a user is meant to see."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # polars is slow to load, and `--help` loads this module
    import polars as pl


class InputError(ValueError):
    """Something that the caller supplied cannot be used. The message names the place and the cause."""


class ArgumentError(InputError):
    """An argument is missing, has the wrong type or value, or cannot go together with another."""


class FormatError(InputError):
    """A file or a frame cannot be read as what it should be."""


class AmbiguityError(FormatError):
    """A file can be read in more than one way.

    `option` names what settles it: a field of `ReadOptions`, an argument such as `market`, or an option of a basis.
    """

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


class StrictError(InputError):
    """A strict call has met something that would otherwise be only a warning."""


class MarketDataError(InputError):
    """The quotes, yields or curves were read, but do not give what was asked for."""


class RejectedError(InputError):
    """Some rows cannot be used. `rejects` lists all of them, each with its `code`."""

    def __init__(self, message: str, rejects: "pl.DataFrame") -> None:
        super().__init__(message)
        self.rejects = rejects

    def __reduce__(self) -> tuple[object, ...]:
        """Let the error be pickled, so that it can come back from a pool of processes."""
        return type(self), (str(self), self.rejects)


class InputWarning(UserWarning):
    """The result stands, but something in the input deserves a look. A command would print this as a warning."""


def refuse_if_strict(warnings: list[str], strict: bool) -> list[str]:
    """Return the warnings about a feed or, if it is read strictly and there are any, raise StrictError."""
    if strict and warnings:
        raise StrictError("\n".join([*warnings, "that stops a feed that is read strictly"]))
    return warnings


def without_password(text: str) -> str:
    """Remove the password from any URL in a message."""
    text = re.sub(r"(password=)[^&\s]*", r"\1...", text)
    return re.sub(r"(://[^:/@\s]*):\S*@", r"\1@", text)
