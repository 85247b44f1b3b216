"""An open home folder: its ledger, its settings and its register. What it once had and now lacks is an error."""

from pathlib import Path

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue_gateway.store.ledger import Ledger
from incomevalue_gateway.store.paths import Places
from incomevalue_gateway.store.records import OptionalFile
from incomevalue_gateway.store.register import Register, parse_register, stored_register
from incomevalue_gateway.store.settings import Config, is_blank, parse_config
from incomevalue_gateway.store.upgrade import upgrade

MARKET = "market"


class Home(Places):
    def __init__(self, root: Path, *, create: bool = False) -> None:
        super().__init__(root)
        path = self.state / "ledger.db"
        sign = self._sign_of_use()  # first, since another process may be making this home just now
        # SQLite deletes the log beside an empty database, and the log may hold all that is left. So we look first.
        if not (path.exists() and path.stat().st_size):
            self._require_unused(path, sign)
            if not create:
                raise InputError(f"{root}: is not a home folder; `incomevalue init --home {root}` makes one")
        if create:
            self._make_folders()
        self.ledger = Ledger(path)
        if self.ledger.format_version() == 0:
            self._require_unused(path, sign)
        upgrade(self, self.ledger)
        self._has_had: set[OptionalFile] = set()

    def _make_folders(self) -> None:
        for folder in (self.inbox / MARKET, self.outbox):
            folder.mkdir(parents=True, exist_ok=True)
        for private in (self.state, self.staging, self.register.parent, self.host_key.parent):
            private.mkdir(mode=0o700, exist_ok=True)

    def _sign_of_use(self) -> Path | None:
        """Return something that only a home with a ledger would have."""
        for pattern in ("state/submissions", "state/server", "participants/register.json", "outbox/[!.]*/[!.]*"):
            if found := next(self.root.glob(pattern), None):
                return found
        return None

    def _require_unused(self, ledger: Path, sign: Path | None) -> None:
        if sign:
            raise DamagedError(
                f"{ledger}: is missing or empty, in a home that has been used (it has {sign.relative_to(self.root)}). "
                "Nothing has been changed. Restore the home from a backup, or start afresh in an empty folder"
            )

    def config(self) -> Config:
        """Read the settings and the register as they now are. Do not call this within a transaction."""
        self.ledger.check_in_place()
        return parse_config(self.settings, self._written_settings(), self.register, self._written_register())

    def read_register(self) -> Register | None:
        """Return None if this home has never kept one."""
        return parse_register(self.register, self._written_register())

    def _written_settings(self) -> bytes:
        try:
            written = self.settings.read_bytes()
        except FileNotFoundError:
            written = b""
        if self._has_lost("settings", is_there=not is_blank(written)):
            raise DamagedError(
                f"{self.settings}: is {'empty' if self.settings.exists() else 'missing'}, and this home has had "
                "settings. Put them back; or, to use the defaults, give the file the one line `format_version = 1`"
            )
        return written

    def _written_register(self) -> bytes | None:
        written = stored_register(self.register)
        if self._has_lost("register", is_there=written is not None):
            raise DamagedError(
                f"{self.register}: is missing, and this home keeps a register. Put it back from a backup; or write "
                "{} in the file, and `participant add` everyone again"
            )
        return written

    def _has_lost(self, name: OptionalFile, *, is_there: bool) -> bool:
        """The ledger remembers such a file from the first time that any process sees it."""
        if name not in self._has_had:
            with self.ledger.reading() as records:
                self._has_had = records.housekeeping().has_had
        if is_there and name not in self._has_had:
            with self.ledger.changing() as records:
                housekeeping = records.housekeeping()
                housekeeping.has_had.add(name)
                records.put(housekeeping)
        return not is_there and name in self._has_had
