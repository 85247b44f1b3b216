"""This module lists the contracts in received files, for the command `pvf read` and the function `read_pvf`."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.listener import Listener
from incomevalue.holdings.load_positions import load_position
from incomevalue.holdings.position import LAST_IN_FULL, flag_if_older_than
from incomevalue.holdings.rejections import Rejection, read_with_rejections
from incomevalue.pvf.details import details_of
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.scan import Problem


class Listing(NamedTuple):
    """Holds a row for each contract, and says what is missing from them."""

    contracts: pl.DataFrame
    warnings: list[str]
    rejections: list[Rejection]
    #: The file's name, if one file was listed as it is. It is None for a position.
    single_file: str | None
    #: The damage to that file. A position has none, since a damaged file is refused there.
    damage: list[Problem]

    def missing_values(self) -> list[str]:
        """Return a sentence if any contract is listed without a value."""
        count = self.contracts["income_value"].null_count()
        return [f"{count:,} contracts have no Income Value"] if count else []


def list_contracts(paths: list[Path], on: date | None, profile: Path | None, listener: Listener) -> Listing:
    """List a single file as it is. Given more files, a folder or a date, list the position."""
    if len(paths) == 1 and not paths[0].is_dir() and on is None:
        return _list_file(paths[0], profile, listener)
    position = load_position(paths, on, profile, listener, for_payouts=False)
    contracts = position.contracts.drop("test", *LAST_IN_FULL).sort(KEY)
    return Listing(contracts, position.warnings(), position.rejections, single_file=None, damage=[])


def _list_file(path: Path, profile: Path | None, listener: Listener) -> Listing:
    """List a file's contracts in its own order, as far as they can be read."""
    codes = load_profile(profile)
    with listener.reading([path]) as (source,):
        file, rejections = read_with_rejections(source, codes, details_of)
    newest = max((section.valuation_date or date.min for section in file.sections), default=date.min)
    contracts = file.contracts.drop("event", "test").with_columns(flag=flag_if_older_than(newest))
    warnings = [f"{path.name}, {problem}" for problem in file.unknown]
    return Listing(contracts, warnings, rejections, single_file=path.name, damage=file.problems)
