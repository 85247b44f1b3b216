"""The command line: it imports the rest, and nothing imports it."""
