"""This package has the gateway's dealings with Redis: its lease, and what it reads of the market."""
