"""This package reads and writes the home folder: its settings, its register, the ledger and the books."""
