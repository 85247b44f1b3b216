"""Reads mainframe extracts: fixed-width records, and the COBOL copybooks that describe them."""
