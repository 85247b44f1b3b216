"""This package takes files in: it watches the inbox, turns feeds into books, and sends market files on."""
