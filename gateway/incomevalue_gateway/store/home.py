"""A home folder holds a gateway's ledger, settings and register. Anything that it once had and lacks is an error."""

from pathlib import Path

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue_gateway.store.ledger import Ledger
from incomevalue_gateway.store.paths import HomePaths
from incomevalue_gateway.store.records import OptionalFile
from incomevalue_gateway.store.register import Register, parse_register, read_register_bytes
from incomevalue_gateway.store.settings import Config, is_blank, parse_config
from incomevalue_gateway.store.upgrade import upgrade

#: The folder, in the inbox and in the outbox, for market files that come from no registered participant.
MARKET = "market"


class Home(HomePaths):
    """Opens a home folder, and upgrades it if an earlier release wrote it. With `create`, it makes a missing one."""

    def __init__(self, root: Path, *, create: bool = False) -> None:
        super().__init__(root)
        ledger_path = self.state / "ledger.db"
        # Look for signs of use before looking at the ledger. Another process may be making this home, and a sign that
        # appeared between the two looks would make its new ledger seem lost.
        sign_of_use = self._sign_of_use()
        # Check the ledger before opening it. SQLite deletes the log beside an empty database, and that log may hold
        # all that is left.
        if not (ledger_path.exists() and ledger_path.stat().st_size):
            self._require_unused(ledger_path, sign_of_use)
            if not create:
                raise InputError(f"{root}: is not a home folder; `incomevalue init --home {root}` makes one")
        if create:
            self._make_folders()
        self.ledger = Ledger(ledger_path)
        if self.ledger.format_version() == 0:
            self._require_unused(ledger_path, sign_of_use)
        upgrade(self, self.ledger)
        #: A cache of `Housekeeping.has_had`.
        self._has_had: set[OptionalFile] = set()

    def _make_folders(self) -> None:
        for folder in (self.inbox / MARKET, self.outbox):
            folder.mkdir(parents=True, exist_ok=True)
        for private in (self.state, self.staging, self.register.parent, self.host_key.parent):
            private.mkdir(mode=0o700, exist_ok=True)

    def _sign_of_use(self) -> Path | None:
        """Return a path that only a home with a ledger would have, if there is one."""
        for pattern in ("state/submissions", "state/server", "participants/register.json", "outbox/[!.]*/[!.]*"):
            if path := next(self.root.glob(pattern), None):
                return path
        return None

    def _require_unused(self, ledger_path: Path, sign_of_use: Path | None) -> None:
        if sign_of_use:
            raise DamagedError(
                f"{ledger_path}: is missing or empty, in a home that has been used "
                f"(it has {sign_of_use.relative_to(self.root)}). "
                "Nothing has been changed. Restore the home from a backup, or start afresh in an empty folder"
            )

    def config(self) -> Config:
        """Read the current settings and register. This may write to the ledger, so do not call it in a transaction."""
        self.ledger.check_in_place()
        return parse_config(self.settings, self._settings_bytes(), self.register, self._register_bytes())

    def read_register(self) -> Register | None:
        """Read the register of participants. Return None if this home has never kept one."""
        return parse_register(self.register, self._register_bytes())

    def _settings_bytes(self) -> bytes:
        try:
            content = self.settings.read_bytes()
        except FileNotFoundError:
            content = b""
        if self._has_lost("settings", is_there=not is_blank(content)):
            raise DamagedError(
                f"{self.settings}: is {'empty' if self.settings.exists() else 'missing'}, and this home has had "
                "settings. Put them back; or, to use the defaults, give the file the one line `format_version = 1`"
            )
        return content

    def _register_bytes(self) -> bytes | None:
        content = read_register_bytes(self.register)
        if self._has_lost("register", is_there=content is not None):
            raise DamagedError(
                f"{self.register}: is missing, and this home keeps a register. Put it back from a backup; or write "
                "{} in the file, and `participant add` everyone again"
            )
        return content

    def _has_lost(self, name: OptionalFile, *, is_there: bool) -> bool:
        """Tell whether the home lacks a file that it once had. The first process to see the file records it."""
        if name not in self._has_had:
            with self.ledger.reading() as records:
                self._has_had = records.housekeeping().has_had
        if is_there and name not in self._has_had:
            with self.ledger.changing() as records:
                housekeeping = records.housekeeping()
                housekeeping.has_had.add(name)
                records.put(housekeeping)
        return not is_there and name in self._has_had
