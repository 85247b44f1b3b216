"""Reads workbooks as the text that a person sees in each cell, and writes them."""
