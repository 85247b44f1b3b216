"""The home folder: its settings, the ledger and the books."""
