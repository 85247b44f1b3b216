"""The HTTP feed and the market page. It reads the public streams and nothing else, so any number can run."""
