"""This is the command line. It imports the rest, and nothing imports it."""
