"""quote-ingest owns the ordered log of market inputs, and says which dates each of them changes."""
