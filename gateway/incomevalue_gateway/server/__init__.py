"""This package manages what a gateway keeps in Redis, and restores whatever Redis loses."""
