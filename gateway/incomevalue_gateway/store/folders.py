"""The parts of a home folder that face its participants. The SFTP server knows these, and no others."""

from pathlib import Path


class Folders:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.inbox, self.outbox = self.root / "inbox", self.root / "outbox"
        #: Beside the senders' folders, so that a finished upload enters one by a rename.
        self.uploads = self.inbox / ".uploads"
        self.register = self.root / "participants" / "register.json"
        self.host_key = self.root / "sftp" / "host_key"
