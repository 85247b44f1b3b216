"""These are the parts of a home folder that face its participants. The SFTP server knows these, and no others."""

from pathlib import Path


class Folders:
    """Holds the paths of the inbox, the outbox, the register and the SFTP host key."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.inbox = self.root / "inbox"
        self.outbox = self.root / "outbox"
        #: Unfinished uploads. The folder is beside the senders', so that a finished upload enters one by a rename.
        self.uploads = self.inbox / ".uploads"
        self.register = self.root / "participants" / "register.json"
        self.host_key = self.root / "sftp" / "host_key"
