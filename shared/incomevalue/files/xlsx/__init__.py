"""Workbooks, as the text that a person sees in each cell."""
