"""These public functions do a broker-dealer's job, from the files that it has received."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from os import PathLike
from pathlib import Path

import polars as pl

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.api.calls import (
    FilePath,
    FilePaths,
    as_basis,
    as_choice,
    as_flag,
    as_number,
    as_path,
    as_paths,
    as_text,
    as_usual_date,
    is_several,
    optional,
    warn,
)
from incomevalue.errors import ArgumentError, FormatError, InputError, RejectedError
from incomevalue.files.source import Source
from incomevalue.holdings.assets import GROUPINGS, Grouping
from incomevalue.holdings.change import Markets
from incomevalue.holdings.file_checks import FileCheck, check_files
from incomevalue.holdings.folders import pvf_files
from incomevalue.holdings.listing import list_contracts
from incomevalue.holdings.load_markets import load_markets
from incomevalue.holdings.load_positions import PositionPair, load_position_pair
from incomevalue.holdings.over_time import BASIS_POINTS_IN_ONE
from incomevalue.holdings.rejections import Rejection, as_rejects
from incomevalue.pvf.participants import parse_participant
from incomevalue.pvf.profile import load_profile
from incomevalue.reports.assets import LEAST_FEE_BP, MOST_FEE_BP, AssetReport, make_report
from incomevalue.reports.pages import load_disclosure
from incomevalue.reports.statements import Firm, make_statements

Curves = Curve | FilePath | Iterable[Curve | FilePath]

_FINDINGS = pl.Schema(
    {"file": pl.String(), "line": pl.Int64(), "position": pl.String(), "severity": pl.String(), "message": pl.String()}
)
#: The most rejected contracts or damaged lines that one message lists.
_MOST_LISTED = 10


class Report:
    """A report of assets under management, as `report` returns it. Its amounts are in dollars."""

    def __init__(self, report: AssetReport) -> None:
        self._report = report

    def __repr__(self) -> str:
        return f"<Report on {self.on}, with {self.contracts.height:,} contracts>"

    @property
    def on(self) -> date:
        """The day of the position. A contract's own `valuation_date` may be earlier."""
        return self._report.assets.on

    @property
    def totals(self) -> pl.DataFrame:
        """A row for each carrier, or for each group that `by` asked for. The last row is the grand total."""
        return self._report.totals

    @property
    def contracts(self) -> pl.DataFrame:
        """A row for each contract that is held or has gone. Its `note` says if it is new, ended, gone or moved."""
        return self._report.assets.contracts

    @property
    def change(self) -> pl.DataFrame | None:
        """One row with the steps from the `opening` total to the `closing` one.

        It covers the carriers that have an earlier file, and is None without `curves` or with nothing to compare with.
        """
        return self._report.assets.steps

    @property
    def history(self) -> pl.DataFrame:
        """The total `income_value` on each `date` that has a file, and the number of `carriers` that it includes."""
        return self._report.assets.history

    @property
    def rejects(self) -> pl.DataFrame:
        """The contracts that NSCC has rejected, which are not counted. There are none without `keep_rejects`."""
        return as_rejects(self._report.assets.rejections)

    @property
    def disclosure(self) -> str:
        """The text to show beside these values. A page and a workbook include it, but a frame and a CSV do not."""
        return "\n\n".join(self._report.disclosure)

    def write(self, path: FilePath) -> list[Path]:
        """Write the report as .html, .xlsx or .csv, by the path's ending, and return the paths written.

        A CSV has the contracts. If `by` was given it has the totals, and the contracts go in `NAME.contracts.csv`.
        """
        return self._report.write(as_path("path", path))


def read_pvf(
    paths: FilePaths,
    *,
    on: date | None = None,
    profile: FilePath | None = None,
    keep_rejects: bool = False,
    allow_damaged: bool = False,
) -> pl.DataFrame:
    """Return a row for each contract in received files, with its Income Value, its people and its status.

    `paths` is one or more PVFs, PFFs and PNFs, or folders of them. They are put together into the position on the day
    `on`, which is by default the newest date in them. A correction replaces the file that it corrects, and `flag`
    marks a value that is older than the rest. A single file, with no `on`, is listed as it is.

    `profile` is a file with a firm's own lists of PVF codes.

    A contract that NSCC has rejected raises RejectedError, whose `rejects` lists them all. With `keep_rejects` the
    other contracts are returned, and the rejected ones draw a warning.

    A damaged file raises FormatError. With `allow_damaged`, a single file that is listed as it is gives what can be
    read of it, with a warning. A damaged file is never used for a position.
    """
    allow_damaged = as_flag("allow_damaged", allow_damaged)
    keep_rejects = as_flag("keep_rejects", keep_rejects)
    messages = _Messages()
    listing = list_contracts(
        as_paths("paths", paths), optional(as_usual_date, "on", on), optional(as_path, "profile", profile), messages
    )
    if listing.damage:
        problems = _listed([f"{listing.single_file}, {problem}" for problem in listing.damage])
        if not allow_damaged:
            raise FormatError(f"{problems}\ngive allow_damaged=True to read what can be read of it")
        messages.warn(f"{listing.single_file} is damaged, so contracts or values may be missing:\n{problems}")
    _account_for(listing.rejections, messages, keep_rejects=keep_rejects)
    warn([*messages.collected, *listing.missing_values(), *listing.warnings])
    return listing.contracts


def check_pvf(path: FilePaths, *, profile: FilePath | None = None, strict: bool = False) -> pl.DataFrame:
    """Check a received file, and return a row for each thing that is wrong with it.

    `path` may also be a folder, or several files and folders. The columns are `file`, `line`, `position` (the bytes
    of the record, such as "36-51"), `severity` and `message`. A file is sound if none of its rows is a "problem".

    The severity "problem" is for a wrong count, a file cut short, a bad field, a byte that is not ASCII, a contract
    sent twice, and one that NSCC has rejected. A file's first 1,000 are listed. A file that cannot be read at all has
    one, with no line or position. The severity "warning" is for a code that the profile lacks, and `strict` makes
    that a problem too.

    `profile` is a file with a firm's own lists of PVF codes. A path that does not exist raises an error.
    """
    paths = as_paths("path", path)
    strict = as_flag("strict", strict)
    codes = load_profile(optional(as_path, "profile", profile))
    for named in paths:
        if not named.is_dir():
            Source.at(named)  # this raises an error if there is no such file
    files, notes = pvf_files(paths)
    rows = []
    for check in check_files(files, codes, _Messages(), strict=strict):
        rows += _findings(check)
    warn(notes)
    return pl.DataFrame(rows, _FINDINGS, orient="row")


def report(
    paths: FilePaths,
    *,
    on: date | None = None,
    start: date | None = None,
    since: FilePaths | None = None,
    by: Grouping | None = None,
    fee_rate: float | None = None,
    curves: Curves | None = None,
    basis: Basis | str | None = None,
    floor: float | None = None,
    cpi: float | None = None,
    old_cpi: float | None = None,
    disclosure: FilePath | None = None,
    profile: FilePath | None = None,
    keep_rejects: bool = False,
) -> Report:
    """Return the report of assets under management, which has its figures as frames and can write itself to a file.

    `paths` is one or more PVFs, PFFs and PNFs, or folders of them. The report is of the position on the day `on`,
    which is by default the newest date in them. That is compared with the position on the day `start`, or with that
    in the files `since`. With neither, each carrier is compared with its last date but one.

    `by` is "carrier", "advisor", "account" or "tax_status". `fee_rate` is a yearly fee on the average value, so 0.005
    for 50 basis points. It is charged for the days after `start`, or else after the first file.

    With `curves`, the report says why the values moved. They are dated Curves, files of dated curves, or folders of
    such files, and each of the two dates needs one that is at most 7 days older. `basis` is needed only if the values
    are not on each curve's own mortality basis. `floor` is the least rate to discount at. `cpi` is the yearly CPI
    rate, which CPI contracts need, and `old_cpi` is that of the earlier date, if it was another. Rates are fractions.

    `disclosure` is a text file with the firm's own disclosure, and `profile` a file with its own lists of PVF codes.

    A damaged file raises FormatError. A contract that NSCC has rejected raises RejectedError, whose `rejects` lists
    them all. With `keep_rejects` they are left out with a warning, and the report lists them.
    """
    by = as_choice("by", by, [*GROUPINGS, None])
    fee_bp = _as_fee_bp(fee_rate)
    keep_rejects = as_flag("keep_rejects", keep_rejects)
    paragraphs = load_disclosure(optional(as_path, "disclosure", disclosure))
    messages = _Messages()
    markets = _markets(messages, curves=curves, basis=basis, floor=floor, cpi=cpi, old_cpi=old_cpi)
    positions = _positions(messages, paths, on=on, start=start, since=since, profile=profile)
    _account_for(positions.now.rejections, messages, keep_rejects=keep_rejects)
    result = make_report(positions, markets, by, fee_bp, paragraphs)
    warn([*messages.collected, *result.assets.warnings])
    return Report(result)


def statements(
    paths: FilePaths,
    *,
    folder: FilePath,
    on: date | None = None,
    start: date | None = None,
    since: FilePaths | None = None,
    accounts: str | Iterable[str] | None = None,
    firm: str | None = None,
    carrier_names: Mapping[str, str] | Mapping[int, str] | None = None,
    curves: Curves | None = None,
    basis: Basis | str | None = None,
    floor: float | None = None,
    cpi: float | None = None,
    old_cpi: float | None = None,
    disclosure: FilePath | None = None,
    profile: FilePath | None = None,
    keep_rejects: bool = False,
) -> pl.DataFrame:
    """Write an HTML page for each client's account into `folder`, and return a row for each page.

    The columns are `distributor`, `account_id`, `contract_id`, `income_value` (the page's total) and `file` (its
    path). A contract that has no account gets a page of its own, and only such a page has a `contract_id`.

    `accounts` limits the pages to these accounts. `firm` is the name for the top of each page. A PVF has only its
    carrier's number, so `carrier_names` gives the names, as in `{"4001": "Made-up Life"}`. Without `curves`, a page
    cannot tell interest rates from the passing of time. The other arguments are as for `report`.

    A contract that NSCC has rejected raises RejectedError before any page is written. With `keep_rejects` it is
    left out, with a warning.
    """
    folder = as_path("folder", folder)
    if folder.exists() and not folder.is_dir():
        raise ArgumentError(f"`folder` must be a folder, and {folder} is a file")
    only_accounts = _as_accounts(accounts)
    keep_rejects = as_flag("keep_rejects", keep_rejects)
    sender = Firm(
        optional(as_text, "firm", firm),
        load_disclosure(optional(as_path, "disclosure", disclosure)),
        _as_carrier_names(carrier_names),
    )
    messages = _Messages()
    markets = _markets(messages, curves=curves, basis=basis, floor=floor, cpi=cpi, old_cpi=old_cpi)
    positions = _positions(messages, paths, on=on, start=start, since=since, profile=profile)
    _account_for(positions.now.rejections, messages, keep_rejects=keep_rejects)
    pages = make_statements(positions, markets, sender, folder, only_accounts, messages)
    warn(messages.collected)
    return pages


class _Messages:
    """Listens to a job, and collects its notes and warnings for the public function to issue."""

    def __init__(self) -> None:
        self.collected: list[str] = []

    def note(self, message: str) -> None:
        self.collected.append(message)

    def warn(self, message: str) -> None:
        self.collected.append(message)

    @contextmanager
    def reading(self, paths: list[Path]) -> Iterator[list[Source]]:
        yield [Source.at(path) for path in paths]


def _account_for(rejections: list[Rejection], messages: _Messages, *, keep_rejects: bool) -> None:
    """Raise RejectedError if NSCC has rejected any contracts, or only warn if the caller has allowed that."""
    if not rejections:
        return
    message = f"{len(rejections):,} contracts are not counted:\n{_listed([str(item) for item in rejections])}"
    if not keep_rejects:
        raise RejectedError(f"{message}\ngive keep_rejects=True to go on without them", as_rejects(rejections))
    messages.warn(message)


def _listed(sentences: list[str]) -> str:
    lines = sentences[:_MOST_LISTED]
    if len(sentences) > _MOST_LISTED:
        lines.append(f"and {len(sentences) - _MOST_LISTED:,} more")
    return "\n".join(lines)


def _findings(check: FileCheck) -> list[tuple[object, ...]]:
    """Return a file's rows, in the columns of `_FINDINGS`."""
    if check.error:
        return [(check.name, None, None, "problem", str(check.error))]
    findings = [(problem, "problem") for problem in check.problems]
    findings += [(warning, "warning") for warning in check.warnings]
    return [(check.name, line, position, severity, text) for (line, position, text), severity in sorted(findings)]


def _positions(
    messages: _Messages, paths: object, *, on: object, start: object, since: object, profile: object
) -> PositionPair:
    return load_position_pair(
        as_paths("paths", paths),
        messages,
        on=optional(as_usual_date, "on", on),
        start=optional(as_usual_date, "start", start),
        since=optional(as_paths, "since", since),
        profile=optional(as_path, "profile", profile),
    )


def _markets(
    messages: _Messages, *, curves: object, basis: object, floor: object, cpi: object, old_cpi: object
) -> Markets:
    return load_markets(
        _as_curves(curves),
        messages,
        basis=None if basis is None else as_basis(basis),
        floor=optional(as_number, "floor", floor),
        cpi=optional(as_number, "cpi", cpi),
        old_cpi=optional(as_number, "old_cpi", old_cpi),
    )


def _as_fee_bp(fee_rate: object) -> float | None:
    """Turn a fee's rate into basis points, rounded so that 0.0003 is exactly 3."""
    if fee_rate is None:
        return None
    fee_bp = round(as_number("fee_rate", fee_rate) * BASIS_POINTS_IN_ONE, 9)
    if not LEAST_FEE_BP <= fee_bp <= MOST_FEE_BP:
        least, most = LEAST_FEE_BP / BASIS_POINTS_IN_ONE, MOST_FEE_BP / BASIS_POINTS_IN_ONE
        raise ArgumentError(f"`fee_rate` must be from {least:g} to {most:g}, and is {fee_rate}; 0.5% a year is 0.005")
    return fee_bp


def _as_list(name: str, given: object) -> list[object]:
    """Take one item or several. An empty list is refused, since it could be meant as none or as the default."""
    if not is_several(given):
        return [given]
    items = list(given)
    if not items:
        raise ArgumentError(f"`{name}` is empty; give at least one, or leave it out")
    return items


def _as_curves(given: object) -> list[Curve | Path]:
    if given is None:
        return []
    curves: list[Curve | Path] = []
    for item in _as_list("curves", given):
        if isinstance(item, Curve):
            curves.append(item)
        elif isinstance(item, str | PathLike):
            curves.append(as_path("curves", item))
        else:
            raise ArgumentError(
                f"each of `curves` must be a Curve or a path, and one is of the type {type(item).__name__}"
            )
    return curves


def _as_accounts(given: object) -> list[str] | None:
    if given is None:
        return None
    return [as_text("accounts", account) for account in _as_list("accounts", given)]


def _as_carrier_names(given: object) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ArgumentError(
            f"`carrier_names` must be a dict of numbers and names, and is of the type {type(given).__name__}"
        )
    names = {}
    for number, name in given.items():
        try:
            carrier = parse_participant(str(number).strip())
        except InputError as error:
            raise ArgumentError(f"`carrier_names`: {error}") from None
        names[carrier] = as_text(f"carrier_names[{number!r}]", name)
    return names
