"""Keeps every quote, yield and price index received, and says which dates a submission changes."""
