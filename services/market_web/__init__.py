"""The read-only HTTP feed and the market page."""
